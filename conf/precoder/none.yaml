# Unit weights.
_target_: null
