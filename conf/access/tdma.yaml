# Each user in turn gets a matched beam and all the power.
_target_: paim_torch.access.linear.TDMA
