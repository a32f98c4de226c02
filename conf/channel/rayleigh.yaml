# Independent CN(0, 1) entries; the power axis is the SNR in dB.
_target_: paim_torch.RayleighChannel
