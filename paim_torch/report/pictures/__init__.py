"""Pictures of a few draws: the floor from above, and the received points."""
