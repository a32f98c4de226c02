# The fastest exact method for the size and device.
name: auto
