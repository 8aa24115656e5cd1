"""The predictor contract: predictive distributions, in measured units."""
