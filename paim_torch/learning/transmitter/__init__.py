"""The parts of the transmitter that a network can play: the placement and the precoder."""
