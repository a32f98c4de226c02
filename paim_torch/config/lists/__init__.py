"""What a curve has several of: its metrics and impairments, and keys for the elements of a list."""
