# Expectation propagation, steered by a graph network over the waveguides.
_target_: paim_torch.LearnedEPNetwork
