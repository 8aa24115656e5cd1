"""Bayesian kriging: an average over transforms, correlations and nuggets, recalibrated locally."""
