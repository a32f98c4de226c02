"""Constellations, activation patterns and the map from bits to transmit vectors."""
