"""The figures that a decision rests on."""
