# Spatial modulation against 16-QAM for 16 users and 128 antennas, at 4 bits for each user
channel: {name: rayleigh, n_r: 128}
scheme: {n_wg: 16}
stop: {ber_floor: 1e-4, max_trials: 2e4}
plot: {min_ber: 1e-4}
panel: 16 users, 128 antennas, 4 bits for each user

curves:
  - &qam {label: "16-QAM, ML", scheme: {n_t: 1, m: 16}, power_dbm: "3:1.5:9"}
  - {<<: *qam, label: "16-QAM, EP", detector: ep}
  - {<<: *qam, label: "16-QAM, LMMSE", detector: lmmse}
  - &sm {label: "4 positions and 4-QAM, EP", scheme: {n_t: 4, m: 4}, detector: ep, power_dbm: "-1.5:1.5:4.5"}
  - {<<: *sm, label: "4 positions and 4-QAM, LMMSE", detector: lmmse, power_dbm: "-1.5:1.5:7.5"}
