# Does index modulation pay? Pinch placements at 4 bits per use, and how position errors hurt each
channel: room
power_dbm: "-12:1.5:15"
symbols_per_draw: 16  # one search serves several symbols
stop: {ber_floor: 1e-4, max_trials: 3e5}
plot: {min_ber: 1e-4}
panel: 4 bits per use, 2 receive antennas

curves:
  - &follow {label: "PA-IM, follow", placement: follow}
  - &spread {label: "PA-IM, spread", placement: spread}
  - &optimised {label: "PA-IM, optimised", placement: optimised}
  - &one {label: "One pinch, 16-QAM", scheme: {n_t: 1, m: 16}}
  - &aligned {label: "Four aligned pinches, 16-QAM", placement: aligned, scheme: {n_a: 4, m: 16}}
  - {label: Array, channel: room_array}
  - &hybrid {label: "Hybrid array, 16-QAM", channel: {name: room_array, steered: true}, scheme: {n_a: 4, m: 16}}
  # A weight for each antenna makes the array digital.
  - {<<: *hybrid, label: "Digital array, 16-QAM", precoder: {name: riemannian, weights: per_position}}

  # An array's antennas cannot miss their positions, and `spread` does not need to know where the user is.
  - &pinch
    <<: *follow
    panel: The pinches miss their positions
    sweep.channel.pinch_error_m: [1e-4, 3e-4, 1e-3, 3e-3, 1e-2]
    power_dbm: "-12:2:50"
    stop.max_trials: 1.5e5
    plot.figure: errors
    plot.x: channel.pinch_error_m
    plot.y: needed_power_dbm
  - <<: [*spread, *pinch]
  - <<: [*optimised, *pinch]
  - <<: [*one, *pinch]
  - <<: [*aligned, *pinch]
  - &user
    <<: *follow
    panel: The user's position is misjudged
    sweep.channel.user_error_m: [1e-3, 1e-2, 0.1, 0.3, 1]
    power_dbm: "-12:2:50"
    stop.max_trials: 1.5e5
    plot.figure: errors
    plot.x: channel.user_error_m
    plot.y: needed_power_dbm
  - <<: [*optimised, *user]
  - <<: [*one, *user]
  - <<: [*aligned, *user]
