# The positions at which the union bound needs the lowest power.
_target_: paim_torch.OptimisedPlacement
