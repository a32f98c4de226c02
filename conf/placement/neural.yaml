# A network that is trained to place the pinches, or the one in placement.checkpoint.
_target_: paim_torch.learning.transmitter.placement.neural_placement
