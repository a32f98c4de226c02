# The network in detector.checkpoint.
name: neural
