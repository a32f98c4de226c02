# Conventional spatial modulation from the middle of the area.
name: fixed_array
