# The network in detector.checkpoint.
_target_: paim_torch.learning.detector.neural_detector
