# ML that knows the amplifier, the impulsive noise and the ADC.
_target_: paim_torch.LikelihoodDetector
