"""The Monte Carlo engine, its samplers and executors, and the curves that it gives."""
