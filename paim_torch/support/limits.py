"""Every size limit, each checked before the allocation it guards.

The manual's table of limits is made from the `#:` comments.
"""

#: Positions, `n_t * n_wg`.
POSITIONS = 1024
#: Waveguides.
WAVEGUIDES = 256
#: Points in a constellation.
QAM_ORDER = 1024
#: Index bits per waveguide.
INDEX_BITS = 16
#: Bits per waveguide for `gsm`, `qsm`, listed points and `scheme.activation`.
LISTED_BITS = 16
#: Bits per subblock for `gsm` with QAM or PSK on `channel=ofdm`, with `detector=auto`, `greedy` or
#: your own detector.
SUBBLOCK_BITS = 30
#: `scheme.n_t` for a `balanced` table.
BALANCED_POSITIONS = 64
#: Patterns in a `balanced` table.
BALANCED_PATTERNS = 8192
#: Receive antennas. With `channel=ofdm`, this is `channel.antennas * scheme.n_t`.
RECEIVERS = 256
#: `channel.subcarriers`.
SUBCARRIERS = 2**16
#: Users.
USERS = 64
#: Patterns per waveguide times `n_wg * n_r`.
PATTERN_ENTRIES = 2**22
#: Bits per use for `ml`, and for LLRs other than max-log.
ML_BITS = 24
#: Index bits per use for `auto`, `bosd` and `sd`. If there are more waveguides than receive
#: antennas, the symbol bits of the extra waveguides count too.
SEARCH_BITS = 32
#: With several users and an exact detector, if a receiver has more streams than antennas: the bits
#: of the extra streams.
UNRESOLVED_BITS = 20
#: Bits per use for the union bound.
PAIR_BITS = 12
#: Bits per use for the precoder's built-in objective.
PRECODER_BITS = 10
#: `precoder.candidates`, and `precoder.restarts`.
PRECODER_STARTS = 1024
#: `precoder.max_iterations`.
PRECODER_ITERATIONS = 10_000
#: Bits per use for the built-in objective of `placement=optimised` and `neural`.
PLACEMENT_BITS = 8
#: Bits per use for `scheme.learned`, unless `train.jointly` is set.
LEARNED_TABLE_BITS = 8
#: Positions for `placement=optimised` with one user.
PLACEMENT_POSITIONS = 64
#: `placement.starts`.
PLACEMENT_STARTS = 256
#: `placement.max_iterations`, and `placement.sweeps`.
PLACEMENT_ITERATIONS = 1000
#: `placement.candidates`.
PLACEMENT_CANDIDATES = 2**14
#: Bits per use for importance sampling, mutual information and `detector=likelihood`.
ENUMERATED_BITS = 16
#: Index bits per use for `rate=true`.
RATE_INDEX_BITS = 12
#: `access.iterations`.
BEAM_ITERATIONS = 10_000
#: How far `required_power=true` searches, in dB above the power that the weakest user would need
#: without interference. A draw that needs more counts as infeasible.
REQUIRED_POWER_DB = 150
#: `target_bits`.
TARGET_BITS = 30
#: `adc.bits`.
ADC_BITS = 16
#: `code.n`.
FRAME_BITS = 2**17
#: Entries of the channel that must be held at once: `n_users * n_r * n_wg * n_t`, times
#: `symbols_per_draw`, and in training times the draws of a batch.
CHANNEL_ENTRIES = 2**28
#: Entries of the channel over one frame, `n_users * n_r * n_wg * n_t` for each use.
FRAME_ENTRIES = 2**25
#: `code.iterations`, and `detector.iterations`.
DECODER_ITERATIONS = 1000
#: Bits per waveguide for the built-in detector networks, `ep` and `zf`.
NETWORK_WORD_BITS = 12
#: Bits per use for `network=likelihood`.
LEARNED_LIKELIHOOD_BITS = 10
#: `scheme.n_t` for `ep`.
EP_POSITIONS = 64
#: `network.width`.
NETWORK_WIDTH = 4096
#: `network.layers`.
NETWORK_LAYERS = 32
#: Column pairs of `network=plain`, `(n_wg * patterns)**2`; entries of the channel for the built-in
#: networks of the estimator and the precoder.
NETWORK_INPUTS = 2**14
#: `placement.proposals` and `precoder.proposals`.
NETWORK_PROPOSALS = 256
#: `train.batch_size`.
TRAINING_BATCH = 2**16
#: Powers per curve, and values of a `start:step:stop`.
POWERS = 1000
#: Magnitude of `power_dbm` and `noise_dbm`.
LEVEL_DBM = 250
#: `stop.max_trials`, and `csi.pilots`.
TRIALS = 10**15
#: `symbols_per_draw`.
SYMBOLS_PER_DRAW = 4096
#: `bound_draws`, `metrics_draws`, and the draws of any other metric.
AVERAGING_DRAWS = 10**7
#: Curves per run, after sweeps.
CURVES = 1024
#: `executor.workers`, and `train.workers`.
WORKERS = 256
#: Bytes in an experiment file.
CONFIG_BYTES = 2**20
#: Values in an experiment file, with aliases expanded.
CONFIG_VALUES = 20_000
#: Bytes of a `.npz`, `.mat` or HDF5 array, or of an export, as complex128.
LOADED_BYTES = 2**30

# The size that chunked computations aim for in each of their temporaries.
CHUNK_BYTES = 2**22
