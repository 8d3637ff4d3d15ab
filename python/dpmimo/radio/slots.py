"""A frame cut into slots and taken to subcarriers and to delays, for one guess of its timing and frequency."""

import math
from dataclasses import dataclass

import numpy as np

from dpmimo.kernels.stream import cut_slots, gamma_quantile
from dpmimo.kernels.stream_fft import dft
from dpmimo.kernels.stream_frame import independent_channels, multiply_slots, summed_power
from dpmimo.model.frame_format import BEAMS, SILENCE
from dpmimo.model.link import Link
from dpmimo.model.types import Complex, Real
from dpmimo.radio.waveform import Waveform

_WIDEST_DRIFT = 50e-6  # that the taps of the preamble must still cover at the frame's end


@dataclass(frozen=True, eq=False)
class Slots:
    """Arrays run over (slots, channels, fft_size) or the part of that which is named."""

    first: int  # where the first slot's FFT begins in the window; an echo at that very place has delay 0
    cycles: float  # the frequency offset that was taken out, in cycles a sample
    spectra: Complex  # divided by each slot's known body; zero in unused bins
    taps: Complex  # the same by delay
    profile: Real  # (slots, delays): the power of the taps, summed over the channels
    floor: float  # the profile's level in noise alone
    freedom: float  # how many independent channels the noise amounts to
    excess: Real  # (delays,): the preamble's profile, where it stands above the floor
    cover: Real  # (delays,): the same, widened by as far as an echo may have moved
    has_tone: bool  # whether one stands out of the silence

    @property
    def snr(self) -> float:
        """Of one subcarrier in the preamble."""
        return float(self.excess.sum()) / (self.floor * len(self.excess))


class Slicer:
    """Cuts windows (channels, samples) of one link. `correction` is (channels, fft_size), or None."""

    def __init__(self, link: Link, correction: Complex | None = None) -> None:
        self.form = form = link.frame
        self.waveform = waveform = Waveform(link)
        self.starts = np.arange(len(waveform.kinds) - 1) * form.slot_samples  # all slots but the tail
        self.rates = np.fft.fftfreq(form.fft_size)  # each bin's cycles a sample
        bodies = waveform.spectra[:-1]
        self._used = bodies[0] != 0
        self._inverse = (bodies.conj() / np.abs(bodies).max() ** 2).astype(np.complex64)
        self._correction = None if correction is None else correction.astype(np.complex64)
        self._silence = slice(waveform.silence[0], waveform.silence[-1] + 1)
        spread = 1 + round(_WIDEST_DRIFT * link.frame_samples)
        self._neighbours = (
            np.arange(form.fft_size) + np.arange(-spread, spread + 1)[:, None]
        ) % form.fft_size
        # Outside the band, the edges of the slots themselves ring into the silence.
        self._harmless = np.where(np.abs(self.rates) * form.fft_size <= form.subcarriers / 2, 1e-4, 0.05)

    def cut(self, window: Complex, first: int, cycles: float) -> Slots:
        """The slots whose FFTs begin `first` samples into the window, at that frequency offset."""
        spectra = self._transform(window, first, cycles, len(self.starts))
        raw = summed_power(spectra[: self._silence.stop])
        taps = dft(self._equalise(spectra), inverse=True)
        profile = summed_power(taps)
        heard = profile[: 2 * BEAMS].sum(axis=0) / (2 * BEAMS)
        floor = max(
            float(profile[self._silence].sum()) / profile[self._silence].size,
            1e-12 * float(heard.max()),
            1e-30,
        )
        freedom = independent_channels(spectra[self._silence])
        excess = np.maximum(heard - floor * (1 + 2 / math.sqrt(2 * BEAMS * freedom)), 0)
        cover = excess[self._neighbours].max(axis=0)
        return Slots(
            first, cycles, spectra, taps, profile, floor, freedom, excess, cover, self._has_tone(raw, freedom)
        )

    def preamble_taps(self, window: Complex, first: int, cycles: float) -> Complex:
        """The taps of the preamble's slots alone."""
        spectra = self._transform(window, first, cycles, self._silence.stop)[: 2 * BEAMS]
        return dft(self._equalise(spectra), inverse=True)

    def strip(self, window: Complex, slots: Slots) -> Complex:
        """(rows, n) with zeros outside the FFTs of `slots`, and without anything that an echo could put in them."""
        form = self.form
        times = slots.first + self.starts[:, None] + np.arange(form.fft_size)
        turn = np.exp(-2j * np.pi * slots.cycles * times).astype(np.complex64)
        bodies = np.exp(-1j * np.angle(self.waveform.spectra[:-1])).astype(np.complex64)
        taps = dft(dft(window.take(times, axis=1) * turn) * bodies, inverse=True)
        echoes = np.arange(3, form.fft_size + 3) % form.fft_size <= form.prefix + 6
        taps *= ~np.outer(self.waveform.kinds[:-1] != SILENCE, echoes)
        stripped = np.zeros_like(window)
        stripped[:, times] = dft(dft(taps) * bodies.conj(), inverse=True) * (turn.conj() / form.fft_size**2)
        return stripped

    def _transform(self, window: Complex, first: int, cycles: float, count: int) -> Complex:
        bodies = cut_slots(
            window, self.starts[:count] + first, self.form.fft_size, self.waveform.silence, cycles
        )
        return dft(bodies)

    def _equalise(self, spectra: Complex) -> Complex:
        """In place."""
        multiply_slots(spectra, self._inverse)
        if self._correction is not None:
            spectra *= self._correction
        return spectra

    def _has_tone(self, raw: Real, freedom: float) -> bool:
        """From the power of the slots up to the silence, (slots, bins)."""
        quiet = raw[self._silence].sum(axis=0)
        count = len(self.waveform.silence)
        usual = float(np.sort(quiet[self._used])[self.form.subcarriers // 2])
        variance = 1 / (count * freedom)
        limit = usual * gamma_quantile(variance, 4.3) / gamma_quantile(variance, 0.0)
        if quiet.max() <= limit:
            return False
        signal = count * float(raw[: 2 * BEAMS].sum()) / (2 * BEAMS * self.form.subcarriers)
        steady = (
            count * raw[self._silence].min(axis=0) > 0.1 * quiet
        )  # a late echo reaches the first slot only
        return bool(np.any(steady & (quiet > np.maximum(limit, self._harmless * signal))))
