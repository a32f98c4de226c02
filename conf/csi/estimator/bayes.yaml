# The posterior mean under the channel's law.
_target_: paim_torch.BayesEstimator
