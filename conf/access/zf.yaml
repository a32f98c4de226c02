# Beams that reach no other user.
_target_: paim_torch.access.linear.ZF
