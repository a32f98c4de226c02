# A residual perceptron on normalised features.
name: plain
