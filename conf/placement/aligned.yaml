# Near the user, where all the pinches add in phase.
_target_: paim_torch.channel.placement.Aligned
