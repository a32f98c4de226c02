# Pinch positions along waveguides, abreast the receiver.
_target_: paim_torch.PinchingChannel
