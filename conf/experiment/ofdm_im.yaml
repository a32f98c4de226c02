# OFDM-IM beside plain OFDM, adjacent beside interleaved subcarriers, and three detectors
channel: {name: ofdm}
train: {enabled: true}
trainer: {max_epochs: 10}
network: plain
stop: {precision: 0.05, max_trials: 2e6}
ebn0_db: "0:5:30"

curves:
  - &index
    label: OFDM-IM, 2 of 4
    panel: 4 bits on 4 subcarriers, BPSK
    scheme: {kind: gsm, n_t: 4, n_a: 2, m: 2}
  - {<<: *index, label: Plain OFDM, scheme: {kind: gsm, n_t: 4, n_a: 4, m: 2}}

  - &adjacent
    <<: *index
    label: Adjacent
    panel: 2 of 4, BPSK, 10 taps, 128 subcarriers
    channel: {taps: 10, subcarriers: 128}
  - {<<: *adjacent, label: Interleaved, channel: {taps: 10, subcarriers: 128, interleaved: true}}

  - &detectors
    label: ML
    panel: 1 of 4, QPSK
    scheme: {n_t: 4, n_a: 1, m: 4}
  - {<<: *detectors, label: Greedy, detector: greedy}
  - {<<: *detectors, label: Network, detector: neural}
