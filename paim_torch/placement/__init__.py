"""Searches for the positions of the pinches, anywhere on a waveguide or on a grid of sites.

A search minimises the union bound of one user, or optimises the users' rates, the required power or
any other metric. The simple rules, which need no search, are in `channel.placement`.
"""
