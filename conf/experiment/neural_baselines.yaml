# Train both built-in networks, and compare their BER and time per decision with classical detectors
defaults: [train_detector, _self_]

complexity: true
stop: {max_trials: 2e5}

curves:
  - {label: ML, detector: auto}
  - {label: LMMSE, detector: lmmse}
  - {label: EP, detector: ep}
  - {label: Unfolded before training, detector: neural, trainer.max_epochs: 0}
  - {label: Unfolded, detector: neural, network: unfolded}
  - {label: Plain, detector: neural, network: plain, train.steps_per_epoch: 400}
