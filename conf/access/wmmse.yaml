# Beams and powers for the highest sum rate, by the weighted MMSE iteration.
_target_: paim_torch.access.optimised.WMMSE
