# The class's arguments are the keys amplifier.*, and its first argument turns it on.
_target_: paim_torch.Amplifier
