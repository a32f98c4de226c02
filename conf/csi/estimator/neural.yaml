# A network: csi.checkpoint, or one that train.enabled trains.
_target_: paim_torch.learning.estimator.neural_estimator
