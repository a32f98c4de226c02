# Conventional spatial modulation from the middle of the area.
_target_: paim_torch.FixedArrayChannel
