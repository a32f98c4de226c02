# delay_spread=true adds this result. Its class holds the keys and the columns.
_target_: paim_torch.metrics.delay_spread.DelaySpread
