"""From pilots to an estimate of the channel."""
