"""Counts and sums, their intervals, crossings of a target, and stopping rules."""
