# Train a neural detector, then plot it against ML and LMMSE on fresh draws
scheme: {n_wg: 2}
channel: {n_r: 4, waveguide_spacing_m: 1.0}
power_dbm: "0:3:21"
target_ber: [1e-2, 1e-3]
stop: {precision: 0.05, max_trials: 3e5}
panel: 2 waveguides 1 m apart, 4 receive antennas, 4-QAM

train: {enabled: true, power_dbm: [3, 21], learning_rate: 5e-3}
trainer: {max_epochs: 20}

curves:
  - {label: ML, detector: auto}
  - {label: LMMSE, detector: lmmse}
  - {label: Neural, detector: neural}
