# At placement.x_m.
_target_: paim_torch.channel.placement.Fixed
