"""Rasters of covariates, from files or from xarray, read a window at a time."""
