"""From a synchronised frame to X, its noise power, and what is wrong with the channels."""

import math
from dataclasses import dataclass

import numpy as np

from dpmimo.model.frame_format import BEAMS, SILENCE
from dpmimo.model.link import Link
from dpmimo.model.types import Complex, Real
from dpmimo.radio.peaks import refine_peak
from dpmimo.radio.slots import Slicer
from dpmimo.radio.synchronise import Synchronised

_LOWEST_NOISE = 1e-6  # of the signal: the edges of the slots ring at about this level
_NOT_FLAT = 0.03  # the share of the power that a flat channel may leave unexplained


@dataclass(frozen=True, eq=False)
class Reduced:
    """In the scale and the channel order of the window."""

    X: Complex
    noise_power: float
    signal_power: float
    delay: float  # of the strongest echo in the first slot, in samples
    flat: bool
    dead: list[int]


class Reducer:
    """Turns slots into X for one link. `polarizations` gives that of each channel."""

    def __init__(self, link: Link, slicer: Slicer, polarizations: Real) -> None:
        self._wideband, self._slicer, self._polarizations = link.wideband, slicer, polarizations
        self._bins = link.frame.bins
        self._active = (slicer.waveform.kinds[:-1] != SILENCE).astype(np.float32)
        self._active /= self._active.sum()
        self._middle = float(self._active @ slicer.starts)

    def reduce(self, found: Synchronised) -> Reduced:
        """Take out the rest of the drift, delay and frequency offset, and measure."""
        slicer, count = self._slicer, len(self._bins)
        spectra = self._without_drift(found)
        rows = spectra.reshape(-1, spectra.shape[2])
        delay = refine_peak(rows, slicer.rates, found.delay, 0.5)
        ramp = np.exp(2j * np.pi * delay * slicer.rates).astype(np.complex64)
        turn = np.exp(-2j * np.pi * (found.offset.cycles - found.slots.cycles) * slicer.starts)
        collapsed = (rows @ ramp).reshape(spectra.shape[:2]) * (turn / count)[:, None]

        # Mean powers of one subcarrier, by channel.
        parts = spectra.view(np.float32)
        power = np.einsum("sck,sck->sc", parts, parts) / count
        total, flat = self._active @ power, self._active @ (collapsed.real**2 + collapsed.imag**2)
        noise = self._noise(spectra, power, turn)
        level, uneven = float(noise.sum()), float((total - flat).sum()) * count / (count - 1)
        doubt = level / math.sqrt((BEAMS + 2) * count * found.slots.freedom)
        is_flat = uneven - level < max(5 * doubt, _NOT_FLAT * (float(total.sum()) - level))
        if abs(uneven - level) < 3 * doubt and not self._wideband:
            level = uneven  # the same thing, measured on every slot

        pilot = slicer.waveform.pilot
        if self._wideband:
            X = (spectra[pilot] * ramp)[:, :, self._bins].transpose(2, 1, 0) * turn[pilot]
        else:
            X = collapsed[pilot].T
        noise_power = level / len(noise) / (1 if self._wideband else count)
        signal_power = max(float(np.vdot(X, X).real) / X.size - noise_power, 1e-3 * noise_power)
        noise_power = max(noise_power, _LOWEST_NOISE * signal_power, 1e-30)
        dead = self._dead(total, flat, noise)
        return Reduced(X, noise_power, signal_power, delay - found.drift * self._middle, is_flat, dead)

    def _without_drift(self, found: Synchronised) -> Complex:
        """The spectra with every slot at the timing of the middle one, if the noise does not hide the difference."""
        slots, slicer = found.slots, self._slicer
        if 0.15 * (found.drift * 2 * self._middle) ** 2 * slots.snr < 0.003:
            return slots.spectra
        turns = np.outer(found.drift * (slicer.starts - self._middle), slicer.rates)
        return slots.spectra * np.exp(2j * np.pi * turns).astype(np.complex64)[:, None, :]

    def _noise(self, spectra: Complex, power: Real, turn: Complex) -> Real:
        """(channels,): from the silence, and from how the preamble's groups differ, which shows distortion too."""
        change = (spectra[BEAMS : 2 * BEAMS] * np.complex64(turn[BEAMS]) - spectra[:BEAMS]).view(np.float32)
        silence = self._slicer.waveform.silence
        repeated = np.einsum("sck,sck->c", change, change) / (2 * len(self._bins))
        return (repeated + power[silence].sum(axis=0)) / (BEAMS + len(silence))

    def _dead(self, total: Real, flat: Real, noise: Real) -> list[int]:
        """Channels that are silent, or hear nothing while the others of their polarization hear well."""
        count, slots = len(self._bins), np.count_nonzero(self._active)
        heard = flat - noise / count
        if heard.min() > 0.05 * heard.max():
            return []
        silent = total <= max(1e-3 * float(np.median(noise)), 1e-12 * float(total.max()))
        doubt = 4 * noise / (count * math.sqrt(slots))
        deaf = (heard < doubt) & (total < noise * (1 + 2 / math.sqrt(count)))
        for polarization in set(self._polarizations.tolist()):
            same = self._polarizations == polarization
            deaf[same] &= 40 * doubt[same] < np.sort(heard[same])[np.count_nonzero(same) // 2]
        return np.flatnonzero(silent | deaf).tolist()
