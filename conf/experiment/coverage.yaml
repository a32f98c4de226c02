# Heat maps of BER and rate over the room's floor, for a waveguide and for arrays
channel: room
power_dbm: 2
rate: true
stop: {precision: 0.2, ber_floor: 1e-4}  # finer than a colour can show
sweep: {channel.rx_x_m: "0.3125:0.625:10", channel.rx_y_m: "-4.6875:0.625:5"}
plot: {x: channel.rx_x_m, map_y: channel.rx_y_m, y: [ber, rate], min_ber: 1e-4}

curves:
  - {label: Pinches that follow the user}
  - {label: Array, channel: room_array}
  # For one user in line of sight, a digital array can do no better than the hybrid one.
  - {label: "Hybrid or digital array, 16-QAM", channel: {name: room_array, steered: true}, scheme: {n_a: 4, m: 16}}
