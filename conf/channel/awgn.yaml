# Every gain is 1; the power axis is the SNR in dB.
_target_: paim_torch.AWGNChannel
