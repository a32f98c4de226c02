# Waveguide k sends the word of user k, index bits included. A single user gets them all.
_target_: paim_torch.access.waveguide.Waveguide
