# The positions are the subcarriers of a subblock; the power axis is its energy over N0, in dB.
_target_: paim_torch.OFDMChannel
