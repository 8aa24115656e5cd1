"""How a sample scatters about its mean: a file for each family, and the links.

A new family is a subclass of `Distribution` in a file of its own, and an entry in
`family.DISTRIBUTIONS`.
"""
