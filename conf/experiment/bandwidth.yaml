# Up to what bandwidth does a placement keep its gain? The sum rate of four users
channel: {name: room, n_r: 1, n_users: 4}
power_dbm: 10
ber: false
rate: true
sweep:
  channel.bandwidth_hz: [1e6, 1e7, 3e7, 1e8, 4e8, 1e9]
plot: {x: channel.bandwidth_hz, y: rate, figure: bandwidth}

curves:
  - &four
    label: Aligned
    panel: 4 waveguides with 4 pinches each
    scheme: {n_t: 4, n_wg: 4, n_a: 4}
    placement: aligned
    access: mmse
    rate_draws: 8192
  - {<<: *four, label: Optimised for the band, placement: optimised, rate_draws: 256}
  - <<: *four
    label: Optimised for the carrier
    placement: {name: optimised, narrowband: true}
    rate_draws: 2048
  - &array
    label: "Hybrid array, WMMSE"
    panel: 4 waveguides with 4 pinches each
    channel: {name: room_array, steered: true}
    scheme: {n_t: 4, n_wg: 4, n_a: 4}
    access: wmmse
    rate_draws: 4096
  - {<<: *array, label: "Digital array, WMMSE", channel.steered: false, scheme: {n_t: 1, n_wg: 16, n_a: 1}}

  - &one
    <<: *four
    label: "Aligned, one pinch"
    panel: 4 waveguides with 1 pinch each
    scheme: {n_t: 1, n_wg: 4, n_a: 1}
  - {<<: *one, label: "For the band, one pinch", placement: optimised, rate_draws: 1024}
  - <<: *one
    label: "For the carrier, one pinch"
    placement: {name: optimised, narrowband: true}
    rate_draws: 2048
