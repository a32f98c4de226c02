# Fig. 3b: order formulas, counted work and time against the QAM order
channel: {n_r: 4, waveguide_spacing_m: 1.0}
power_dbm: 25
complexity: true
stop: {precision: 0, max_trials: 262144, max_seconds: 3}
sweep: {scheme.m: [2, 4, 16, 64, 256]}
plot: {x: scheme.m}

curves:
  - {label: "ML, one waveguide", detector: ml, scheme.n_wg: 1, panel: One waveguide}
  - {label: "BO-SD, one waveguide", detector: bosd, scheme.n_wg: 1, panel: One waveguide}
  - {label: "ML, two waveguides", detector: ml, scheme.n_wg: 2, panel: Two waveguides}
  - {label: "BO-SD, two waveguides", detector: bosd, scheme.n_wg: 2, panel: Two waveguides}
  - {label: "Without box bounds", detector: sd, scheme.n_wg: 2, panel: Two waveguides}
