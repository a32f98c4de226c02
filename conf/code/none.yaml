# The bits are sent as they are.
_target_: null
