"""Comparing a frame's groups of reference slots. All carry the same beams, so it needs no channel model."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from dpmimo.kernels.stream_fft import dft
from dpmimo.kernels.stream_frame import best_lag, weighted_slots
from dpmimo.model.frame_format import BEAMS
from dpmimo.model.types import Complex
from dpmimo.radio.slots import Slicer, Slots


class Match(NamedTuple):
    """How one group repeats another."""

    turns: float  # of phase, once the lag is taken out
    variance: float  # of `turns`
    lag: float  # samples
    lag_variance: float
    is_repeat: bool  # as far as the noise lets one tell


class References:
    """The groups of one cut frame, with the delays that hold only noise weighted down."""

    def __init__(self, slicer: Slicer, slots: Slots) -> None:
        self._rates, size = slicer.rates, slicer.form.fft_size
        self._band = slicer.form.subcarriers / size
        self._weights = weights = slots.cover / (slots.cover + slots.floor)
        taps = weighted_slots(slots.taps, slicer.waveform.references.ravel(), weights)
        self.groups = dft(taps).reshape(len(slicer.waveform.references), -1, size)
        noise = slots.floor * size  # at one delay of one slot, over all channels
        self._noise = noise / (taps.shape[1] * self._band)
        self._noise_on_noise = noise * BEAMS * float(weights @ weights) / 2
        self._group_noise = noise * BEAMS * sum(weights.tolist())
        self._energy = max(self._signal(self.groups[:2]), 0)

    def preamble(self, turns: float) -> Complex:
        """The mean of the first two groups, of which the second has turned by so much."""
        half = cmath.exp(1j * math.pi * turns)
        return self.groups[0] * np.complex64(half / 2) + self.groups[1] * np.complex64(0.5 / half)

    def match(self, earlier: Complex, later: Complex, reach: float) -> Match:
        """For lags of up to about `reach` samples."""
        lag, product = best_lag(earlier, later, self._rates, min(reach, len(self._rates) / 4))
        size = max(abs(product), 1e-30)
        variance = self._variance(size) / (2 * math.pi * size) ** 2 + 1e-18
        # A group that is much louder than the preamble holds something else as well.
        least = max(0.6 * self._energy, 0.4 * math.sqrt(self._energy * max(self._signal(later[None]), 0)))
        least -= 2 * math.sqrt(self._variance(self._energy))
        turns = cmath.phase(product) / (2 * math.pi)
        return Match(turns, variance, lag, 12 * variance / self._band**2, size > least)

    def fit(self, preamble: Complex) -> float:
        """The weighted energy of a preamble's two groups of taps, added at the best phase."""
        weighted = preamble * self._weights
        return float(np.vdot(preamble, weighted).real + 2 * abs(np.vdot(preamble[:BEAMS], weighted[BEAMS:])))

    def _signal(self, groups: Complex) -> float:
        """The mean energy of some groups, less the noise's."""
        return float(np.vdot(groups, groups).real) / len(groups) - self._group_noise

    def _variance(self, product: float) -> float:
        return self._noise * (product + self._noise_on_noise)
