"""From the text of a formula to terms and matrices."""
