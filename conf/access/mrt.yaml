# A matched beam for each user.
_target_: paim_torch.access.linear.MRT
