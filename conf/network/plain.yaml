# A residual perceptron on normalised features.
_target_: paim_torch.PlainNetwork
