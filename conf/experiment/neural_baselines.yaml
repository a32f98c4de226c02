# Train both built-in networks, and compare their BER and time per decision with ML
defaults: [train_detector, _self_]

complexity: true

curves:
  - {label: ML, detector: auto}
  - {label: LMMSE, detector: lmmse}
  - {label: Unfolded, detector: neural, network: unfolded}
  - {label: Plain, detector: neural, network: plain, train.steps_per_epoch: 400}
