# The sphere search of bosd, without its box bounds.
name: sd
