# Beams and powers for the highest minimum rate.
_target_: paim_torch.access.optimised.MaxMin
