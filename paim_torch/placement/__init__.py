"""Pinch positions that are found by descent on the union bound."""
