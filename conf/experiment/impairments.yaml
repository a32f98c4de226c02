# Under three impairments: Gaussian ML, ML with the true likelihood, and a network that learns it
channel: {name: rayleigh}
train: {enabled: true}
network: likelihood
stop: {max_trials: 1e6}

curves:
  - &impulses
    label: Gaussian ML, impulses
    panel: Impulses, 5% at 20 dB (4 antennas, 4-QAM)
    impulses: {rate: 0.05, power_db: 20}
    channel.n_r: 4
    power_dbm: "0:2.5:20"
  - {<<: *impulses, label: "True likelihood, impulses", detector: likelihood}
  - {<<: *impulses, label: "Network, impulses", detector: neural}

  - &adc
    label: Gaussian ML, ADC
    panel: 1-bit ADC (8 antennas, 4-QAM)
    adc.bits: 1
    channel.n_r: 8
    power_dbm: "0:2.5:15"
  - {<<: *adc, label: "True likelihood, ADC", detector: likelihood}
  - {<<: *adc, label: "Network, ADC", detector: neural}

  - &amplifier
    label: Gaussian ML, amplifier
    panel: Amplifier, 0 dB back-off (4 antennas, 16-QAM)
    amplifier.backoff_db: 0
    channel.n_r: 4
    scheme.m: 16
    power_dbm: "0:2.5:20"
  - {<<: *amplifier, label: "True likelihood, amplifier", detector: likelihood}
  - {<<: *amplifier, label: "Network, amplifier", detector: neural}
