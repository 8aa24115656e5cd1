"""How a sample scatters about its mean: a file for each family, and the links."""
