"""From a plan to a run folder: building, simulating, saving and resuming."""
