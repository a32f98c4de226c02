# What the pilots give as they are.
_target_: paim_torch.estimation.contract.least_squares
