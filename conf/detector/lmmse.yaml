# A linear estimate, then a decision per waveguide.
_target_: paim_torch.LMMSE
