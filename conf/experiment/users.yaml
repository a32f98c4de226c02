# Two users: access schemes against an array, index modulation against beams, and published rates
channel: {name: room, n_r: 1, n_users: 2}
scheme: {n_t: 1, n_wg: 2}
power_dbm: "-10:2.5:30"
rate: true
rate_draws: 16384
symbols_per_draw: 16  # one search serves several symbols
stop: {ber_floor: 1e-4, max_trials: 1e6}
plot: {y: [rate, min_rate, ber], min_ber: 1e-4}
panel: Two radiators, 4 bits per use

curves:
  # Each of the two antennas has an RF chain, so the hybrid and the digital array are the same.
  - {label: "Array, MMSE", channel: room_array, access: mmse}
  - {label: "Array, TDMA", channel: room_array, access: tdma, scheme.m: 16}
  - {label: A waveguide each, access: waveguide}
  - {label: TDMA, access: tdma, scheme.m: 16}
  - {label: NOMA, access: noma, scheme: {n_t: 2, n_wg: 1, n_a: 2}}
  - {label: MRT, access: mrt}
  - {label: ZF, access: zf}
  - {label: MMSE, access: mmse}
  - {label: "MMSE, optimised", access: mmse, placement: optimised}

  - &beams
    label: "16-QAM, MMSE"
    panel: 4 bits for each user
    access: mmse
    scheme.m: 16
    rate: false
    power_dbm: "-5:2.5:40"
    plot: {figure: index_modulation, y: ber}
  - {<<: *beams, label: "16-QAM, MMSE, optimised", placement: optimised, placement.power_dbm: 5}
  - &index
    <<: *beams
    label: "PA-IM, spread"
    access: waveguide
    placement: spread
    scheme.n_t: 4
    scheme.m: 4
  - {<<: *index, label: "PA-IM, follow", placement: follow}
  - {<<: *index, label: "PA-IM, spread, 2 antennas", channel.n_r: 2}

  # Ding, Schober and Poor, arXiv 2412.02376, in the geometry of their script.
  - &published
    label: NOMA, Figs. 7 and 9
    panel: NOMA, a near and a far user
    access: noma
    scheme: {n_t: 2, n_wg: 1, n_a: 2}
    channel: {room_m: [100, 170], user_areas_m: [[94, 96, 79, 81], [4, 6, -1, 1]]}
    ber: false
    power_dbm: "10:5:30"
    plot: {figure: published, y: [rate, min_rate]}
  - <<: *published
    label: ZF, Fig. 10b
    panel: ZF, a user beside each waveguide
    access: zf
    scheme: {n_t: 1, n_wg: 2, n_a: 1}
    channel: {room_m: [20, 26.667], user_areas_m: [[0, 20, -10, -6.667], [0, 20, 6.667, 10]]}
    noise_dbm: -93.0103  # their axis is the power of each user, which is half of the total
