# The class's arguments are the keys phase_noise.*, and its first argument turns it on.
_target_: paim_torch.PhaseNoise
