# The sphere search of bosd, without its box bounds.
_target_: paim_torch.detection.bosd.SphereDecoder
