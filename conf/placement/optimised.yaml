# The positions at which the union bound needs the least power.
_target_: paim_torch.OptimisedPlacement
