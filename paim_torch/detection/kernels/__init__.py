"""Compiled CPU searches. Importing a module here imports numba, so callers do it late."""
