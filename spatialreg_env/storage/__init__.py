"""The file of a saved model: a zip of JSON and arrays, which docs/model_files.md describes."""
