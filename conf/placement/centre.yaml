# A cluster in the middle of the waveguide.
_target_: paim_torch.channel.placement.Centre
