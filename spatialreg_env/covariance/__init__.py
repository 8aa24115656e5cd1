"""Correlation functions and the variogram models built from them."""
