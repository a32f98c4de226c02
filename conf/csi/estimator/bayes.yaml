# The posterior mean under the channel's distribution.
_target_: paim_torch.BayesEstimator
