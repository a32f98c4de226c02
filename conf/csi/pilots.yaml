# A least-squares estimate from csi.pilots pilots per position.
_target_: paim_torch.simulation.link.Pilots
