# Pinch positions along waveguides, abreast the receiver.
name: pinching
