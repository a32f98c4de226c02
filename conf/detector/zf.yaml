# Zero forcing, which needs an antenna for each position.
_target_: paim_torch.ZF
