"""The units of work that executors run: error counts of three kinds, and a metric's values."""
