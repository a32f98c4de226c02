# Optimised PA-IM against four aligned pinches: with scatter, more antennas and higher rates
channel: room
placement: optimised
power_dbm: "-20:1.5:35"
symbols_per_draw: 32
stop: {ber_floor: 1e-4, max_trials: 262144}
plot: {min_ber: 1e-4}
sweep: {channel.n_r: [1, 2, 8]}

curves:
  - {label: 4 bit aligned, panel: 4 bits per use, placement: aligned, scheme: {n_a: 4, m: 16}}
  - &four {label: 4 bit 1 of 4, panel: 4 bits per use, baseline: 4 bit aligned}
  - {<<: *four, label: 4 bit 2 of 4, scheme.n_a: 2}

  - &scatter
    label: Scatter aligned
    panel: 4 bits per use, K = 5 dB
    channel.rician_k_db: 5
    placement: aligned
    scheme: {n_a: 4, m: 16}
    baseline: Scatter aligned
  - {<<: *scatter, label: Scatter 1 of 4, placement: optimised, scheme: {n_a: 1, m: 4}}
  - {<<: *scatter, label: Scatter 2 of 4, placement: optimised, scheme: {n_a: 2, m: 4}}

  - {label: 6 bit aligned, panel: 6 bits per use, placement: aligned, scheme: {n_a: 4, m: 64}}
  - &six {label: 6 bit 1 of 4, panel: 6 bits per use, baseline: 6 bit aligned, scheme.m: 16}
  - {<<: *six, label: 6 bit 2 of 4, scheme.n_a: 2}
