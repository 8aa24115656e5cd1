"""Vecchia's (1988) approximation, whose cost grows only in proportion to the samples.

The places are put in an order, and the joint density is the product of each one's density given
those before it. Only its nearest few of those are kept. With all of them nothing is approximate.
"""
