# The box-optimised sphere decoder.
name: bosd
