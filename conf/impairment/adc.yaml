# The class's arguments are the keys adc.*, and its first argument turns it on.
_target_: paim_torch.ADC
