# Evenly along the whole waveguide.
_target_: paim_torch.channel.placement.Spread
