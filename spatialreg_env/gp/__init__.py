"""The Gaussian process on plain arrays. Every kind of kriging, and `field()`, is built on it."""
