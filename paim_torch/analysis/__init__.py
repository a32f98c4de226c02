"""Distances between codewords, union bounds and mutual information."""
