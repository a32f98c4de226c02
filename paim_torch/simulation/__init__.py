"""The Monte Carlo engine: link, estimators, statistics, stopping and executors."""
