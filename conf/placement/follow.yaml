# A cluster centred on the user's x.
_target_: paim_torch.channel.placement.Follow
