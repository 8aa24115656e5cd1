"""Linear algebra, searches and quadrature on plain arrays. Nothing here knows of samples."""
