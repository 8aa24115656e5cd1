"""Dense and sparse Cholesky factorisations, for every layer."""
