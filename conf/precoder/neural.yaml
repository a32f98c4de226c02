# A network that is trained to precode, or the one in precoder.checkpoint.
_target_: paim_torch.learning.transmitter.precoder.neural_precoder
