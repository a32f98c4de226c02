# With one pilot, how much do a Bayesian and a learned channel estimate gain over least squares?
defaults: [train_detector, _self_]

csi: {name: pilots, pilots: 1}
power_dbm: "3:3:24"
# Errors come from faded channels, so the estimator also trains at lower powers than it is used at.
train: {power_dbm: [-3, 18], steps_per_epoch: 300, learning_rate: 1e-2}
stop: {max_trials: 1e6}
panel: 2 waveguides, 4 receive antennas, 4-QAM, one pilot

curves:
  - {label: Least squares}
  - {label: Bayes, csi.estimator: bayes}
  - {label: Neural, csi.estimator: neural}
  - {label: Perfect knowledge, csi: perfect}
