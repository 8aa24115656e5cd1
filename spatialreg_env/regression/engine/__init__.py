"""The penalised fit on plain arrays. Nothing here knows of formulas or data frames."""
