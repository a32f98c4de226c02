# The class's arguments are the keys csi.*, and its first argument turns it on.
_target_: paim_torch.StaleCSI
