# Independent CN(0, 1) entries; the power axis is the SNR in dB.
name: rayleigh
