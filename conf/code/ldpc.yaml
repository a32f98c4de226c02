# The 5G LDPC code, through Sionna. It needs the fec extra.
_target_: paim_torch.LDPC
