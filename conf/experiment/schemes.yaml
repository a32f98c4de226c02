# SSK, SM, GSM, QSM and multiplexing at 6 bits per use on Rayleigh fading, with their bounds
channel: {name: rayleigh, n_r: 4}
ebn0_db: "-6:2:12"
bound: true
stop: {ber_floor: 1e-5}
plot: {min_ber: 1e-5, bound_approx: false}
panel: 6 bits per use, 4 receive antennas

curves:
  - {label: "Multiplexing, 3 antennas, 4-QAM", scheme: {n_t: 1, n_wg: 3, m: 4}}
  - {label: "SSK, 64 antennas", scheme: {n_t: 64, m: 1}}
  - {label: "SM, 4 antennas, 16-QAM", scheme: {n_t: 4, m: 16}}
  - {label: "SM, 8 antennas, 8-PSK", scheme: {n_t: 8, m: 8, modulation: psk}}
  - {label: "GSM, 2 of 4 antennas, 4-QAM", scheme: {n_t: 4, n_a: 2, m: 4, kind: gsm}}
  - {label: "QSM, 4 antennas, 4-QAM", scheme: {n_t: 4, m: 4, kind: qsm}}
