"""How several users share the downlink: beams, superposition, or turns."""
