"""A frame's timing, frequency offset and clock drift, from its groups of reference slots.

All groups carry the same beams, so comparing two of them needs no model of the channel. The frequency
offset is found in steps, each precise enough to count the whole turns of the next: how far the falling
chirps lag the rising ones, the phase between those two groups, and the phase of each later group.
"""

import cmath
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dpmimo.kernels.stream_fft import dft
from dpmimo.kernels.stream_frame import best_lag, weighted_slots
from dpmimo.model.frame_format import BEAMS
from dpmimo.model.types import Complex, Real
from dpmimo.radio.peaks import parabola_peak
from dpmimo.radio.slots import Slicer, Slots
from dpmimo.radio.waveform import MAX_FREQUENCY_OFFSET, chirp_skew

_MOST_PASSES = 6
_MEMORY = 16  # frames over which the first two steps are averaged while they agree
_USUAL_DRIFT = 30e-6
_LARGEST_DRIFT = 200e-6


class Guess(NamedTuple):
    """A measured value and its variance."""

    value: float
    variance: float

    def after(self, earlier: "Guess | None") -> "Guess":
        """This one averaged with an earlier one, unless they contradict each other."""
        if earlier is None:
            return self
        prior = max(earlier.variance, self.variance / _MEMORY)
        total = prior + self.variance
        if (self.value - earlier.value) ** 2 >= 16 * total:
            return self
        return Guess(
            earlier.value + (self.value - earlier.value) * prior / total, prior * self.variance / total
        )


class Offset(NamedTuple):
    """A frequency offset in cycles a sample, and the steps that led to it."""

    cycles: float
    from_lag: Guess
    from_phase: Guess
    sure: bool  # that no whole turn was miscounted


@dataclass(frozen=True, eq=False)
class Synchronised:
    """The slots of a frame, and what is left to correct in them."""

    slots: Slots
    offset: Offset
    delay: float  # of the strongest echo, in samples; rough
    drift: float  # by which delays grow with each sample
    coherent: bool  # whether all groups repeat one another


class _Match(NamedTuple):
    """How one group repeats another."""

    product: complex  # their inner product, once the lag is taken out
    lag: float  # samples
    variance: float  # of the product's phase


class Synchroniser:
    """Cuts a window again and again, until timing and frequency are as good as the noise allows."""

    def __init__(self, slicer: Slicer) -> None:
        self._slicer = slicer
        form = self._form = slicer.form
        self._skew = chirp_skew(form)
        self._times = slicer.starts[slicer.waveform.references[:, 0]].tolist()
        self._lag_variance = (
            12 / (2 * np.pi * form.subcarriers / form.fft_size) ** 2
        )  # over that of the phase
        self._lags = np.arange(-form.prefix, form.prefix + 1)
        # No sidelobe of the strongest echo reaches this; 1 / subcarriers is from the gap at DC.
        distance = np.maximum(np.abs(self._lags) - 0.5, 0.1) * form.subcarriers / form.fft_size
        self._sidelobes = 3 * (1 / (np.pi * distance) + 1 / form.subcarriers) ** 2
        # How much an echo spills into other slots, by its delay: a little even near the prefix's ends.
        outside = np.abs(np.arange(-form.prefix, 2 * form.prefix + 1) - form.prefix / 2) - form.prefix / 2
        self._overhang = np.logaddexp(0, 2 * outside) / 2

    def settle(self, window: Complex, slots: Slots, earlier: Offset | None) -> Synchronised | None:
        """Improve on `slots`, which were cut from `window`. None if no preamble is there."""
        form = self._form
        room = window.shape[1] - self._slicer.starts[-1] - form.fft_size
        for passes_left in reversed(range(_MOST_PASSES)):
            if not slots.excess.any():
                return None
            found = self._measure(window, slots, earlier)
            if not abs(found.offset.cycles) <= 2 * MAX_FREQUENCY_OFFSET:
                return None
            first = slots.first + self._window_shift(slots, round(found.delay))
            if not passes_left or (first == slots.first and self._is_close(slots, found.offset.cycles)):
                break
            if not 0 <= first <= room:
                return None
            slots = self._slicer.cut(window, first, found.offset.cycles)
        return found

    def _is_close(self, slots: Slots, cycles: float) -> bool:
        """Whether the offset that is left makes the subcarriers leak far less than the noise."""
        bins = abs(cycles - slots.cycles) * self._form.fft_size
        return bins < 0.05 and (math.pi * bins) ** 2 / 3 < max(1e-7, 0.01 / slots.snr)

    def _window_shift(self, slots: Slots, delay: int) -> int:
        """How far to move the FFTs so that all echoes lie well inside the prefix. 0 if they do."""
        prefix, usual = self._form.prefix, self._form.advance
        excess = slots.excess.take(self._lags + delay, mode="wrap")
        noise = slots.floor * 4 / math.sqrt(2 * BEAMS * slots.freedom)
        echoes = np.maximum(excess - self._sidelobes * excess[prefix] - noise, 0)
        if not echoes.any():
            return delay - usual if abs(delay - usual) > prefix // 8 else 0
        echoes[prefix] = excess[prefix]
        # The harm done with the strongest echo at each delay from 0 to the prefix.
        harm = (
            np.correlate(self._overhang, echoes, "valid")
            + noise * np.abs(np.arange(prefix + 1) - usual) / prefix
        )
        best = int(harm.argmin())
        return 0 if 0 <= delay <= prefix and harm[delay] <= 1.3 * harm[best] + noise else delay - best

    def _measure(self, window: Complex, slots: Slots, earlier: Offset | None) -> Synchronised:
        size, times = self._form.fft_size, self._times
        weights = slots.cover / (slots.cover + np.float32(slots.floor))
        taps = weighted_slots(slots.taps, self._slicer.waveform.references.ravel(), weights)
        groups = dft(taps).reshape(len(times), -1, size)
        tap_noise = slots.floor * size / slots.taps.shape[1]
        noise = (
            tap_noise * size / self._form.subcarriers,
            tap_noise * groups.shape[1] * float(weights @ weights),
        )

        pair = self._match(groups[0], groups[1], 2 * MAX_FREQUENCY_OFFSET * self._skew + 1, noise)
        delay = self._delay(slots)
        lagged = self._rough_offset(window, slots, pair, delay, weights).after(earlier and earlier.from_lag)
        turned = _nearest(pair, times[1], slots.cycles, lagged.value).after(earlier and earlier.from_phase)
        cycles, centre = turned.value, times[1] / 2
        sure = (
            36 * lagged.variance * times[1] ** 2 < 1 and 36 * turned.variance * (times[2] - centre) ** 2 < 1
        )

        half_turn = cmath.exp(1j * math.pi * (cycles - slots.cycles) * times[1])
        both = groups[0] * np.complex64(half_turn / 2) + groups[1] * np.complex64(0.5 / half_turn)
        energy = float(np.vdot(groups[:2], groups[:2]).real) / 2 - tap_noise * groups.shape[1] * float(
            weights.sum()
        )
        least = 0.6 * energy - 2 * math.sqrt(noise[0] * (abs(energy) + noise[1] / 2))
        coherent, drift = abs(pair.product) > least, 0.0
        for group, time in zip(groups[2:], times[2:], strict=True):
            allowed = 0.15 + _LARGEST_DRIFT * time
            match = self._match(both, group, allowed + 2, noise)
            cycles = _nearest(match, time - centre, slots.cycles, cycles).value
            lag, variance = (
                match.lag - (cycles - slots.cycles) * self._skew / 2,
                match.variance * self._lag_variance,
            )
            coherent &= abs(match.product) > least
            coherent &= abs(lag) < allowed + 4 * math.sqrt(pair.variance * self._lag_variance)
            usual = (_USUAL_DRIFT * time) ** 2
            drift = lag / (time - centre) * usual / (usual + variance)
        return Synchronised(slots, Offset(cycles, lagged, turned, sure), delay, drift, coherent)

    def _rough_offset(
        self, window: Complex, slots: Slots, pair: _Match, delay: float, weights: Real
    ) -> Guess:
        """From the lag, if that leaves no doubt; otherwise from how well the preamble fits offsets nearby.

        A small offset is only roughly a lag: less so when the FFT does not begin where the sweep does.
        """
        form, step = self._form, 1 / self._times[1]
        lag_variance = pair.variance * self._lag_variance
        variance = 1.4 * lag_variance / self._skew**2
        small = abs(pair.lag) + 3 * math.sqrt(lag_variance) < 0.25 * step * self._skew
        if abs(pair.lag) > 0.7 or (small and abs(delay - form.advance) <= form.fft_size / 16):
            return Guess(slots.cycles + pair.lag / self._skew, variance)
        step = 0.2 / form.fft_size
        lower, upper = (
            self._slicer.preamble_taps(window, slots.first, slots.cycles + way * step) for way in (-1, 1)
        )
        fits = [_fit(taps, weights) for taps in (lower, slots.taps[: 2 * BEAMS], upper)]
        peaked = 2 * fits[1] > fits[0] + fits[2]
        way = parabola_peak(*fits) if peaked else math.copysign(1.5, fits[2] - fits[0])
        return Guess(slots.cycles + way * step, variance)

    def _match(self, first: Complex, second: Complex, reach: float, noise: tuple[float, float]) -> _Match:
        """`noise` holds the two factors of the product's variance: noise on signal, and noise on noise."""
        lag, product = best_lag(first, second, self._slicer.rates, min(reach, self._form.fft_size / 4))
        strength = max(abs(product), 1e-30)
        return _Match(product, lag, noise[0] * (strength + noise[1] / 2) / strength**2 + 1e-16)

    def _delay(self, slots: Slots) -> float:
        size = self._form.fft_size
        heights = np.sqrt(slots.profile.sum(axis=0))
        best = int((heights * (slots.cover > 0)).argmax())
        delay = best + parabola_peak(*heights.take([best - 1, best, best + 1], mode="wrap").tolist())
        lowest = (self._form.prefix - size) / 2
        return (delay - lowest) % size + lowest


def _fit(preamble: Complex, weights: Real) -> float:
    """The weighted energy of the sum of the preamble's two groups, at the best phase between them."""
    weighted = preamble * weights
    return float(np.vdot(preamble, weighted).real + 2 * abs(np.vdot(preamble[:BEAMS], weighted[BEAMS:])))


def _nearest(match: _Match, span: float, removed: float, rough: float) -> Guess:
    """Of all offsets that turn by the match's phase in `span` samples, the one nearest to `rough`."""
    turns = cmath.phase(match.product) / (2 * math.pi)
    turns += round((rough - removed) * span - turns)
    return Guess(removed + turns / span, match.variance / (2 * math.pi * span) ** 2)
