# Regularised zero forcing.
_target_: paim_torch.access.linear.MMSE
