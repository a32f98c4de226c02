# An estimate from csi.pilots pilots per position. csi.estimator picks a file in estimator/.
_target_: paim_torch.estimation.contract.least_squares
