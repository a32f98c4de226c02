# The fastest exact method for the size and device.
_target_: paim_torch.exact_detector
