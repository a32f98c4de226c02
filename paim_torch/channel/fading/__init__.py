"""The channels of textbooks, which have unit gain and no geometry: AWGN, Rayleigh and OFDM."""
