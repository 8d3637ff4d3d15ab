"""Frames, synchronisation, calibration and channel simulation: plain classes on arrays."""
