"""Build the parts of one curve from its settings."""
