# In a room: BER, rate and outage of pinching antennas against an array, (4,1,1,2)
channel: {name: room, room_m: [20, 10]}
power_dbm: "-12:2:20"
rate: true
outage_bits: 4
stop: {ber_floor: 1e-5}
plot: {y: [ber, rate, outage], min_ber: 1e-5}
panel: A 20 m by 10 m room, 4 bits per use

curves:
  - {label: Array, channel: room_array}
  - {label: Pinches that follow the user, placement: follow}
  - {label: Pinches spread evenly, placement: spread}
