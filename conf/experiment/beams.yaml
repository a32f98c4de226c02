# Optimised beams: sum rate and required power of pinches, a hybrid array and a digital array
channel: {name: room, n_r: 1, n_users: 4}
power_dbm: 10
ber: false

curves:
  - &rate
    label: "Digital array, 16 RF chains"
    panel: 16 radiators, WMMSE, 10 dBm
    channel: room_array
    scheme: {n_t: 1, n_wg: 16, n_a: 1}
    access: wmmse
    rate: true
    rate_draws: 4096
    sweep.channel.n_users: [1, 2, 3, 4]
    plot: {x: channel.n_users, y: rate, figure: beams}
  - <<: *rate
    label: "Hybrid array, 4 RF chains"
    channel.steered: true
    scheme: &four {n_t: 4, n_wg: 4, n_a: 4}
  - {<<: *rate, label: "Aligned pinches, 4 RF chains", channel: room, scheme: *four, placement: aligned}
  - <<: *rate
    label: "Optimised pinches, 4 RF chains"
    channel: room
    scheme: *four
    placement: optimised
    rate_draws: 256

  - &power
    label: Digital array
    panel: 16 radiators, 4 users with 4 bits each
    channel: room_array
    scheme: {n_t: 1, n_wg: 16, n_a: 1}
    access: max_min
    required_power: true
    target_bits: 4
    required_power_draws: 4096
    sweep.channel.room_m.0: [10, 20, 30, 40]
    plot: {x: channel.room_m.0, y: required_power_dbm, figure: beams}
  - {<<: *power, label: Hybrid array, channel.steered: true, scheme: *four}
  - {<<: *power, label: Aligned pinches, channel: room, scheme: *four, placement: aligned}
  - <<: *power
    label: Optimised pinches
    channel: room
    scheme: *four
    placement: {name: optimised, objective: required_power}
    required_power_draws: 128

  # Ding and Poor, Fig. 7a. Their targets are 1, 1.5 and 2 nats.
  - &published
    label: NOMA
    panel: Two users and one pinch, in 40 m by 10 m
    channel: {n_users: 2, room_m: [40, 10]}
    scheme: {n_t: 1, n_wg: 1, n_a: 1}
    access: {name: noma, power_control: max_min}
    placement: {name: optimised, objective: required_power, candidates: 32, sweeps: 3}
    required_power: true
    required_power_draws: 65536
    sweep.target_bits: [1.4427, 2.164, 2.8854]
    plot: {x: target_bits, y: required_power_mw, figure: published}
  - {<<: *published, label: TDMA, access: {name: tdma, power_control: max_min}}
