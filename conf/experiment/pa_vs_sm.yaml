# Fig. 2: pinching antennas against fixed-array spatial modulation, (4,1,1,2)
power_dbm: "-20:5:70"
target_ber: [1e-1, 1e-3]
stop: {precision: 0.05, ber_floor: 1e-4}
plot: {min_ber: 1e-4}

curves:
  - {label: Fixed array, channel: fixed_array, panel: The model as printed}
  - {label: Pinching, channel: pinching, panel: The model as printed}
  # The gain depends on how line of sight is modelled. Each pair changes it for both systems.
  - &shared
    label: Fixed array, los=per_waveguide
    channel: {name: fixed_array, los: per_waveguide}
    panel: Other models of line of sight
    baseline: Fixed array, los=per_waveguide
  - {<<: *shared, label: "Pinching, los=per_waveguide", channel: pinching}
  - &never
    <<: *shared
    label: Fixed array, los=never
    channel.los: never
    baseline: Fixed array, los=never
  - {<<: *never, label: "Pinching, los=never", channel: pinching}
  - &always
    <<: *shared
    label: Fixed array, los=always
    channel.los: always
    baseline: Fixed array, los=always
  - {<<: *always, label: "Pinching, los=always", channel: pinching}
