# Fig. 6: BER against the number of active positions, out of 8
label: BPSK, 20 dBm
scheme: {n_t: 8, m: 2}
power_dbm: 20
stop: {precision: 0.05}
sweep: {scheme.n_a: [1, 2, 3, 4, 5, 6, 7, 8]}
plot: {x: scheme.n_a}
