"""The map in a report that zooms, pans and follows a limit of the reader's choice."""
