# Four users in the room: how do the sum rate and the BER depend on the number of pilots?
channel: {name: room, n_r: 1, n_users: 4}
scheme: {n_t: 1, n_wg: 4}
csi: pilots
power_dbm: 5
rate: true
rate_draws: 16384
stop: {precision: 0.05, max_trials: 1e6}
sweep:
  csi.pilots: [1, 2, 4, 8, 16, 32, 64, 128]
plot: {x: csi.pilots, y: [rate, ber]}
panel: 4 users, 4 waveguides, 4-QAM, 5 dBm
curves:
  - {label: MMSE, access: mmse}
  - {label: ZF, access: zf}
  - {label: MRT, access: mrt}
