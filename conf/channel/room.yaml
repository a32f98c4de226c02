# Waveguides under a ceiling, and a user anywhere on the floor.
_target_: paim_torch.RoomChannel
