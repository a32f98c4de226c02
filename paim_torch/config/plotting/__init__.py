"""The `plot.*` keys, which also apply to a finished run."""
