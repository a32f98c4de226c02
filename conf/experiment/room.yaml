# In a room: BER, rate and outage of four pinches against three kinds of array
channel: {name: room, room_m: [20, 10]}
power_dbm: "-12:2:20"
rate: true
outage_bits: 4
stop: {ber_floor: 1e-5}
plot: {y: [ber, rate, outage], min_ber: 1e-5}
panel: A 20 m by 10 m room, 4 bits per use

curves:
  - {label: Array, channel: room_array}
  - &hybrid {label: "Hybrid array, 16-QAM", channel: {name: room_array, steered: true}, scheme: {n_a: 4, m: 16}}
  # A weight for each antenna makes the array digital.
  - <<: *hybrid
    label: "Digital array, 16-QAM"
    precoder: {name: riemannian, weights: per_position, candidates: 1}
    stop.ber_floor: 1e-4
    rate_draws: 8192
  - {label: Pinches that follow the user, placement: follow}
  - {label: Pinches spread evenly, placement: spread}
  - {label: "Aligned pinches, 16-QAM", placement: aligned, scheme: {n_a: 4, m: 16}}
