# Dask workers: a local cluster, or the one at executor.address.
_target_: paim_torch.DaskExecutor
