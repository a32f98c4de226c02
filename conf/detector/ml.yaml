# Scores every codeword.
_target_: paim_torch.ML
