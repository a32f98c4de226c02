# Heat maps of BER and rate over the room's floor, for a waveguide and for an array, (4,1,1,2)
channel: room
power_dbm: 2
rate: true
stop: {precision: 0.2, ber_floor: 1e-4}  # finer than a colour can show
sweep: {channel.rx_x_m: "0.3125:0.625:10", channel.rx_y_m: "-4.6875:0.625:5"}
plot: {x: channel.rx_x_m, map_y: channel.rx_y_m, y: [ber, rate], min_ber: 1e-4}

curves:
  - {label: Pinches that follow the user}
  - {label: Array, channel: room_array}
