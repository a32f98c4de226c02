# OAMP-Net: orthogonal approximate message passing, with two learned numbers in each layer.
_target_: paim_torch.OAMPNetwork
