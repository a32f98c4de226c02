# Dask workers: a local cluster, or the one at executor.address.
name: dask
