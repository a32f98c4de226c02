# Fig. 3a: ML and BO-SD on the same draws, with 2 waveguides and 4 receive antennas
scheme: {n_wg: 2}
channel: {n_r: 4, waveguide_spacing_m: 1.0}
power_dbm: "0:5:30"
stop: {ber_floor: 1e-4, max_trials: 1.5e5}  # ML scores 65,536 codewords a trial at 64-QAM
plot: {min_ber: 1e-4}
panel: 2 waveguides 1 m apart, 4 receive antennas

curves:
  - {label: "ML, 4-QAM", detector: ml, scheme.m: 4}
  - {label: "BO-SD, 4-QAM", detector: bosd, scheme.m: 4}
  - {label: "ML, 16-QAM", detector: ml, scheme.m: 16, baseline: "ML, 16-QAM"}
  - {label: "BO-SD, 16-QAM", detector: bosd, scheme.m: 16, baseline: "ML, 16-QAM"}
  - {label: "ML, 64-QAM", detector: ml, scheme.m: 64, baseline: "ML, 64-QAM"}
  - {label: "BO-SD, 64-QAM", detector: bosd, scheme.m: 64, baseline: "ML, 64-QAM"}
