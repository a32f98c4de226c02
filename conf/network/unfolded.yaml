# Unfolded soft interference cancellation with learned corrections.
_target_: paim_torch.UnfoldedNetwork
