# The most used keys, at their defaults. `python -m paim_torch keys` lists them all.
defaults:
  - _self_
  # The parts of a link stand in the order in which they act, and train in that order.
  - placement: follow
  - channel: pinching
  - csi: perfect
  - precoder: none
  - access: waveguide
  - detector: auto
  - code: none
  - network: unfolded
  - executor: local
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

scheme: {n_t: 4, n_wg: 1, n_a: 1, m: 4}
channel: {n_r: 2}
power_dbm: "0:5:30"
noise_dbm: null  # the channel's own: -90, or 0 for rayleigh, awgn and ofdm
estimator: plain
bound: false
mutual_information: false
rate: false
stop: {precision: 0.1, errors: null, max_trials: 1e7, max_seconds: null}
seed: 0
device: auto
precision: single

hydra:
  output_subdir: null
  run:
    # Microseconds keep jobs that a scheduler starts together apart.
    dir: outputs/${oc.select:hydra.runtime.choices.experiment,default}/${now:%Y-%m-%d_%H-%M-%S_%f}
  sweep:
    dir: ${hydra.run.dir}
