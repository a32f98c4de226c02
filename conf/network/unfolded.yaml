# Unfolded soft interference cancellation with learned corrections.
name: unfolded
