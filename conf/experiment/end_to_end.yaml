# Learned symbols beside index modulation and plain QAM, and joint training under an amplifier
train: {enabled: true, validation_batches: 8}
stop: {precision: 0.05, max_trials: 1e6, ber_floor: 1e-5}
plot: {min_ber: 1e-5}

curves:
  - &room
    label: 1 of 4 pinches, 4-QAM
    panel: The room, 4 bits, 2 antennas
    channel: room
    power_dbm: "-6:1.5:7.5"
  - {<<: *room, label: "One pinch, 16-QAM", scheme: {n_t: 1, m: 16}}
  - {<<: *room, label: Learned, scheme.learned: true}

  - &fading
    label: 1 of 4 antennas, 16-QAM
    panel: Rayleigh fading, 6 bits, 4 antennas
    channel: {name: rayleigh, n_r: 4}
    scheme: {m: 16}
    power_dbm: "8:2:22"
  - {<<: *fading, label: "One antenna, 64-QAM", scheme: {n_t: 1, m: 64}}
  - {<<: *fading, label: "Learned, 6 bits", scheme: {m: 16, learned: true}}

  - &amplifier
    label: "1 of 4 pinches, true ML"
    panel: The room, amplifier at 0 dB back-off
    channel: room
    amplifier.backoff_db: 0
    detector: likelihood
    power_dbm: "-2:1:7"
  - {<<: *amplifier, label: "16-QAM, true ML", scheme: {n_t: 1, m: 16}}
  - <<: *amplifier
    label: "16-APSK, true ML"
    scheme:  # the rings of DVB-S2, with a ratio of 3.15 between their radii
      n_t: 1
      m: 16
      modulation: [
        [2.227, 2.227], [2.227, -2.227], [-2.227, 2.227], [-2.227, -2.227],
        [3.043, 0.815], [3.043, -0.815], [-3.043, 0.815], [-3.043, -0.815],
        [0.815, 3.043], [0.815, -3.043], [-0.815, 3.043], [-0.815, -3.043],
        [0.707, 0.707], [0.707, -0.707], [-0.707, 0.707], [-0.707, -0.707]
      ]
  - &networks
    <<: *amplifier
    label: Trained in sequence
    scheme.learned: true
    detector: neural
    network: likelihood
  - {<<: *networks, label: Trained jointly, train.jointly: true}
