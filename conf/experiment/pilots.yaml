# With an estimated channel, does a trained network beat ML that trusts the estimate?
defaults: [train_detector, _self_]

csi: {name: pilots, pilots: 1}
power_dbm: "3:3:24"
train: {power_dbm: [6, 24]}
panel: 2 waveguides, 4 receive antennas, 4-QAM, one pilot

curves:
  - {label: ML on the estimate, detector: auto}
  - {label: Neural on the estimate, detector: neural, network.refine_channel: true}
  - {label: ML with perfect knowledge, detector: auto, csi: perfect}
