"""Rows, places and bundled samples: everything that is settled at the door."""
