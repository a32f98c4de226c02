"""Neural detectors. Only `module` and `training` import Lightning, which is slow to load."""
