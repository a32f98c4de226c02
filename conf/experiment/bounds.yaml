# Fig. 4: simulation over the union bound, with 8 positions
scheme: {n_t: 8}
power_dbm: "0:10:60"
bound: true
stop: {ber_floor: 1e-6}
plot: {min_ber: 1e-6}
sweep: {scheme.m: [2, 4, 16]}

curves:
  - {label: 1 antenna, channel.n_r: 1, panel: "8 positions, 1 receive antenna"}
  - {label: 2 antennas, channel.n_r: 2, panel: "8 positions, 2 receive antennas"}
