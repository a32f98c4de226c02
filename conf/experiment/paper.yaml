# Every figure of the paper, and a table of its claims beside the measured values
parts: [pa_vs_sm, detectors, complexity, bounds, precoding, active_antennas]
claims: true
