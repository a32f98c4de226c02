"""Detectors: exact ones, baselines and the contract they share."""
