"""Pair one frame's paths with the next frame's."""

import numpy as np

from dpmimo.kernels.jit import kernel
from dpmimo.kernels.tables import Array

_FARTHEST = 2.0  # half widths of a lobe that a path may move in one frame and stay itself


@kernel
def follow(scales: Array, old: Array, old_gains: Array, new: Array, new_gains: Array) -> tuple[Array, Array]:
    """For each new path, the old one that it continues (or -1), and the angle through which it has turned.

    `old` and `new` are rows of theta, and `scales` holds the model's sharpness and period.
    """
    apart, turns = np.zeros((len(new), len(old))), np.zeros((len(new), len(old)))
    for k in range(len(new)):
        for m in range(len(old)):
            product = 0j
            for p in range(new_gains.shape[1]):
                product += np.conj(old_gains[m, p]) * new_gains[k, p]
            turns[k, m] = np.arctan2(product.imag, product.real)
            for column in range(new.shape[1]):
                gap, period = new[k, column] - old[m, column], scales[1, column]
                if period > 0.0:
                    gap -= period * np.rint(gap / period)
                apart[k, m] += (gap * scales[0, column]) ** 2

    sources, turned = np.full(len(new), -1), np.zeros(len(new))
    for _ in range(min(len(new), len(old))):  # the closest pair first
        nearest, k, m = _FARTHEST**2, -1, -1
        for i in range(len(new)):
            for j in range(len(old)):
                if sources[i] < 0 and apart[i, j] < nearest:
                    nearest, k, m = apart[i, j], i, j
        if k < 0:
            break
        sources[k], turned[k] = m, turns[k, m]
        for i in range(len(new)):
            apart[i, m] = np.inf
    return sources, turned
