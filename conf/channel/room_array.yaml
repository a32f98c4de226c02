# The room's baseline: an array under the middle of the ceiling.
_target_: paim_torch.RoomArrayChannel
