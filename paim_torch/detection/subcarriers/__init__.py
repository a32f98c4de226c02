"""Detectors for a diagonal channel, on which each active subcarrier carries its own symbol."""
