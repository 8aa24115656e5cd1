"""The engine for a field with many sites.

The field is integrated out of a weighted linear model by Vecchia's approximation. What is left is
a small linear model of the other terms, with their usual penalties. Any other family becomes such
a linear model as it does beside a dense field: by Laplace's approximation (Zilber and Katzfuss
2021), or by expectation propagation.
"""
