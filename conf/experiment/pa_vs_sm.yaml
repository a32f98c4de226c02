# Fig. 2: pinching antennas against fixed-array spatial modulation, with 1 of 4 positions
power_dbm: "-20:5:70"
target_ber: [1e-1, 1e-3]
stop: {precision: 0.05, ber_floor: 1e-4}
plot: {min_ber: 1e-4}

# The gain depends on how line of sight is modelled, so each panel takes one model.
curves:
  - &printed {label: Fixed array, channel: fixed_array, panel: Line of sight per link (as printed)}
  - {<<: *printed, label: Pinching, channel: pinching}
  # The line-of-sight terms all have one phase here, so their plain sum is the beam steered at the user.
  - &hybrid {<<: *printed, label: "Hybrid array, 16-QAM", scheme: {n_a: 4, m: 16}}
  # A weight for each antenna makes the array digital.
  - {<<: *hybrid, label: "Digital array, 16-QAM", precoder: {name: riemannian, weights: per_position}, symbols_per_draw: 16}
  - &shared
    label: Fixed array, los=per_waveguide
    channel: {name: fixed_array, los: per_waveguide}
    panel: Line of sight per waveguide
  - {<<: *shared, label: "Pinching, los=per_waveguide", channel: pinching}
  - &never
    label: Fixed array, los=never
    channel: {name: fixed_array, los: never}
    panel: Never line of sight
  - {<<: *never, label: "Pinching, los=never", channel: pinching}
  - &always
    label: Fixed array, los=always
    channel: {name: fixed_array, los: always}
    panel: Always line of sight
  - {<<: *always, label: "Pinching, los=always", channel: pinching}
