"""Channel codes, and how their frames lie on channel uses. Only `ldpc` imports Sionna."""
