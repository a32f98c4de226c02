"""The link from bits to received vectors, and the checks on its parts at start-up."""
