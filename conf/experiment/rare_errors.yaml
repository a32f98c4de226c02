# BER down to 1e-12 by importance sampling, beside the union bound, with 1 of 8 positions
scheme: {n_t: 8}
power_dbm: "0:10:80"
estimator: importance
bound: true
target_ber: [1e-6, 1e-12]

curves:
  - label: Random line of sight and shadowing
  - label: Always line of sight, no shadowing
    channel: {los: always, shadowing_db: 0}
