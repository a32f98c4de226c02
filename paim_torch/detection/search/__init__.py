"""The searches behind the exact detectors, compiled and in torch."""
