# Train a placement and a precoder, and compare each with the search that it replaces
symbols_per_draw: 32  # one search serves several symbols
stop: {precision: 0.07, ber_floor: 2e-4, max_trials: 3e6}
plot: {min_ber: 2e-4}
train: {enabled: true}
trainer: {max_epochs: 12}

curves:
  - &room
    label: Follow
    panel: Placement in the room, 4-QAM
    channel: room
    power_dbm: "-8:2:8"
    stop.max_trials: 5e5
  - {<<: *room, label: Optimised, placement: optimised}
  - {<<: *room, label: Neural placement, placement: neural}

  - &missing
    <<: *room
    label: Spread, 1 mm off
    panel: The pinches miss their positions by 1 mm
    channel: {name: room, pinch_error_m: 1e-3}
    placement: spread
  - {<<: *missing, label: "Optimised, 1 mm off", placement: optimised}
  - {<<: *missing, label: "Neural placement, 1 mm off", placement: neural}

  - &a
    label: (a) No precoding
    panel: (a) Outdoors, BPSK, a weight per position
    scheme: {n_a: 2, m: 2}
    channel: {n_r: 1}
    power_dbm: "10:5:40"
  - {<<: *a, label: (a) Riemannian, precoder: {name: riemannian, weights: per_position, stop_below: 1e-8}}
  - {<<: *a, label: (a) Neural, precoder: {name: neural, weights: per_position}}

  - &b
    label: (b) No precoding
    panel: (b) Outdoors, BPSK, a weight per waveguide
    scheme: {n_wg: 2, m: 2}
    channel: {n_r: 1, waveguide_spacing_m: 1.0}
    power_dbm: "20:5:45"
  - {<<: *b, label: (b) Riemannian, precoder: {name: riemannian, stop_below: 1e-8}}
  - {<<: *b, label: (b) Neural, precoder: neural}
