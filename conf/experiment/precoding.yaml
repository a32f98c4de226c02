# Fig. 5: BER with and without precoding, for both weight structures
channel: {n_r: 1, waveguide_spacing_m: 1.0}
power_dbm: "10:5:55"
symbols_per_draw: 16  # one descent serves several symbols
precoder: {stop_below: 1e-8}
stop: {ber_floor: 1e-4}
plot: {min_ber: 1e-4}

curves:
  - &a
    label: (a) BPSK, no precoding
    panel: (a) 2 of 4 positions active, a weight per position
    scheme: {n_a: 2, m: 2}
    precoder: none
  - <<: *a
    label: (a) BPSK, precoded
    precoder: {name: riemannian, weights: per_position}
  - <<: *a
    label: (a) 4-QAM, no precoding
    scheme.m: 4
    baseline: (a) 4-QAM, no precoding
  - <<: *a
    label: (a) 4-QAM, precoded
    scheme.m: 4
    precoder: {name: riemannian, weights: per_position}
    baseline: (a) 4-QAM, no precoding
  - &b
    label: (b) BPSK, no precoding
    panel: (b) 2 waveguides, a weight per waveguide
    scheme: {n_wg: 2, m: 2}
    precoder: none
  - <<: *b
    label: (b) BPSK, precoded
    precoder: {name: riemannian, weights: per_waveguide}
  - <<: *b
    label: (b) 4-QAM, no precoding
    scheme.m: 4
    baseline: (b) 4-QAM, no precoding
  - <<: *b
    label: (b) 4-QAM, precoded
    scheme.m: 4
    precoder: {name: riemannian, weights: per_waveguide}
    baseline: (b) 4-QAM, no precoding
