"""QPSK data for tests of the closed loop."""

import numpy as np


def qpsk(shape, seed=0):
    return np.exp(1j * np.pi / 4 * (2 * np.random.default_rng(seed).integers(4, size=shape) + 1)).astype(
        np.complex64
    )


def error_db(received, sent):
    """The mean squared distance from the symbols sent, which have unit power."""
    return 10 * np.log10(np.mean(np.abs(received - sent) ** 2))
