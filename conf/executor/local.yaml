# Threads in this process.
_target_: paim_torch.simulation.executors.LocalExecutor
