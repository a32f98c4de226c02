# The class's arguments are the keys impulses.*, and its first argument turns it on.
_target_: paim_torch.ImpulsiveNoise
