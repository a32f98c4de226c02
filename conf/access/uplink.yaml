# The users send, and each waveguide is a receive chain. access.receiver sets the rates.
_target_: paim_torch.access.uplink.Uplink
