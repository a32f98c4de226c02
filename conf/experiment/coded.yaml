# PA-IM against plain QAM, both with the 5G LDPC code at 2 information bits per use
code: {name: ldpc, k: 256, n: 512}
bitwise_information: true
target_ber: 1e-2
stop: {errors: 200, max_trials: 1e6}
plot: {y: [fer, bitwise_information]}

curves:
  - &outdoors
    label: "PA-IM, 4 positions, 4-QAM"
    panel: Outdoors, one channel for each frame
    power_dbm: "-12:4:12"
    symbols_per_draw: 128
  - {<<: *outdoors, label: "One pinch, 16-QAM", scheme: {n_t: 1, m: 16}}
  - &fading
    label: "SM, 4 antennas, 4-QAM"
    panel: Rayleigh fading, a new channel for each use
    channel: rayleigh
    ebn0_db: "0.5:0.5:3.5"
  - {<<: *fading, label: "One antenna, 16-QAM", scheme: {n_t: 1, m: 16}}
