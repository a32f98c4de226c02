"""Neural detectors and estimators. Only the modules that train import Lightning, which is slow."""
