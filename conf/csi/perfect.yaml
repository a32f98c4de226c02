# The receiver knows the channel.
name: perfect
