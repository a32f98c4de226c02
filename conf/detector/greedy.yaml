# For channel=ofdm: the subcarriers that receive the most energy, and then their symbols.
_target_: paim_torch.GreedyDetector
