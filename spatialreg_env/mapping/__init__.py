"""Grids and maps, for any predictor."""
