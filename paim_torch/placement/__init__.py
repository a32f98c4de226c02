"""Searches for the pinches' positions: for the union bound, the users' rates, or any metric."""
