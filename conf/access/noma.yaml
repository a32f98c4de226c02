# One waveguide sends the sum of all symbols, with access.shares of the power.
_target_: paim_torch.NOMA
