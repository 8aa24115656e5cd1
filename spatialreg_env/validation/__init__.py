"""Cross-validation and comparison, for any predictor."""
