"""Diagonal precoding by descent on a sphere."""
