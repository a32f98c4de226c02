# Unit weights.
name: none
