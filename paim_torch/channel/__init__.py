"""Batched channel models and channel files."""
