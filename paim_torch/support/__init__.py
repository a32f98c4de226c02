"""Checks, limits, seeds and other helpers that every layer may use."""
