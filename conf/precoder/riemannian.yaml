# Minimises the union bound; precoder.weights is per_waveguide or per_position.
_target_: paim_torch.RiemannianPrecoder
