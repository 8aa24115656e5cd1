"""Sites, reference systems, true distances and outlines."""
