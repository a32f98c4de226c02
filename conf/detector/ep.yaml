# Expectation propagation, with soft output.
_target_: paim_torch.EP
