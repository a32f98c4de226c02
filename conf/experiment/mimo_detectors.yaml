# Classical and learned detectors of 16-QAM streams, at the sizes that detection papers use
channel: rayleigh
scheme: {n_t: 1, m: 16}
target_ber: [1e-2, 1e-3]
plot: {y: ser, min_ber: 1e-5}
stop: {max_trials: 2e5}
train: {enabled: true, validation_batches: 8}

curves:
  - &small
    label: ML, 8 x 8
    panel: 8 streams, 8 antennas
    scheme.n_wg: 8
    channel.n_r: 8
    power_dbm: "15:2.5:25"
  - {<<: *small, label: "ZF, 8 x 8", detector: zf}
  - {<<: *small, label: "LMMSE, 8 x 8", detector: lmmse}
  - {<<: *small, label: "OAMP-Net, 8 x 8", detector: neural, network: oamp, trainer.max_epochs: 4}
  - {<<: *small, label: "EP, 8 x 8", detector: ep}
  - {<<: *small, label: "Learned EP, 8 x 8", detector: neural, network: learned_ep}

  - &large
    label: ML, 16 x 64
    panel: 16 streams, 64 antennas
    scheme.n_wg: 16
    channel.n_r: 64
    power_dbm: "7:2:13"
  - {<<: *large, label: "ZF, 16 x 64", detector: zf}
  - {<<: *large, label: "LMMSE, 16 x 64", detector: lmmse}
  - {<<: *large, label: "OAMP-Net, 16 x 64", detector: neural, network: oamp, trainer.max_epochs: 2}
  - {<<: *large, label: "EP, 16 x 64", detector: ep}
