# The box-optimised sphere decoder.
_target_: paim_torch.BOSD
