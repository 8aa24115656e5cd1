"""The file of a saved model: a zip of JSON and arrays, which docs/saving.md describes."""
