# A learned score for each codeword and antenna, for links with impairments.
_target_: paim_torch.LikelihoodNetwork
