# The uplink of four users: the sum rate of four receivers, and the BER of four detectors
channel: {name: room, n_r: 1, n_users: 4}
scheme: {n_t: 1, n_wg: 4}
access: uplink
power_dbm: -15:5:10
plot: {figure: uplink, x_label: Power of each user (dBm)}

curves:
  - &rate
    label: SIC
    panel: Receivers
    ber: false
    rate: true
    rate_draws: 16384
    plot.y: rate
  - {<<: *rate, label: MMSE, access.receiver: mmse}
  - {<<: *rate, label: ZF, access.receiver: zf}
  - {<<: *rate, label: MRC, access.receiver: mrc}

  - &errors {label: ML detector, panel: "Detectors, 4-QAM", stop: {max_trials: 1e6, ber_floor: 1e-5}}
  - {<<: *errors, label: EP detector, detector: ep}
  - {<<: *errors, label: LMMSE detector, detector: lmmse}
  - {<<: *errors, label: ZF detector, detector: zf}
