"""The paper's outdoor site: its options, its propagation and its two transmitters."""
