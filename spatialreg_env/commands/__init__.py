"""What each subcommand of `spatialreg-env` does."""
