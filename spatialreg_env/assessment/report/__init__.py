"""An assessment as one HTML page, with GeoTIFFs and tables beside it."""
