# The receiver knows the channel.
_target_: null
