"""Interfering tones: each is fitted over a whole frame, and subtracted."""

import numpy as np
from scipy import fft

from dpmimo.model.types import Complex, Integer
from dpmimo.radio.peaks import parabola_peak, refine_peak

_MOST_TONES = 4
_PROMINENCE = 30  # over the periodogram's median; noise and the frame itself reach about 15


def fit_tones(values: Complex, times: Integer, length: int) -> Complex | None:
    """The tones in `values` (channels, n), taken at `times`, as (channels, length). None if there are none."""
    values = values - values.mean(axis=1, keepdims=True)
    centre = times.mean()
    rates = (times - centre) / length  # so that frequencies are in cycles over the window
    found: list[float] = []
    residual, amplitudes = values, np.zeros((len(values), 0))
    while len(found) < _MOST_TONES and (guess := _strongest(residual, times, length)) is not None:
        found.append(refine_peak(residual, -rates, guess, 0.25))
        waves, amplitudes, residual = _least_squares(values, rates, found)
        # Tones pull at each other's peaks, and so does the DC at a tone near it.
        for _ in range(3 if len(found) > 1 or abs(found[0]) < 30 else 0):
            for index, wave in enumerate(waves[:-1]):
                found[index] = refine_peak(
                    residual + amplitudes[:, index, None] * wave, -rates, found[index], 0.25
                )
            waves, amplitudes, residual = _least_squares(values, rates, found)
    if not found:
        return None
    everywhere = np.exp(2j * np.pi * np.outer(found, (np.arange(length) - centre) / length))
    return amplitudes[:, :-1] @ everywhere.astype(np.complex64)


def _least_squares(values: Complex, rates: Complex, found: list[float]) -> tuple[Complex, Complex, Complex]:
    """The waves, with DC as the last; each channel's amplitudes; and what they leave."""
    exact = np.exp(2j * np.pi * np.outer([*found, 0.0], rates))
    gram = exact @ exact.conj().T + 1e-9 * len(rates) * np.eye(len(exact))
    waves = exact.astype(np.complex64)
    amplitudes = np.linalg.solve(gram.T, (values @ exact.conj().T).T).T.astype(np.complex64)
    return waves, amplitudes, values - amplitudes @ waves


def _strongest(values: Complex, times: Integer, length: int) -> float | None:
    """The frequency of the highest line, in cycles over the window, if it stands out."""
    size = fft.next_fast_len(2 * length)
    spaced = np.zeros((len(values), size), dtype=np.complex64)
    spaced[:, times] = values
    spectrum = fft.fft(spaced, overwrite_x=True)
    power = np.sum(spectrum.real**2 + spectrum.imag**2, axis=0)
    best = int(np.argmax(power))
    if not power[best] > max(_PROMINENCE * np.median(power[::4]), 1e-12 * len(times) ** 2):
        return None
    place = best + parabola_peak(power[best - 1], power[best], power[(best + 1) % size])
    return ((place / size + 0.5) % 1 - 0.5) * length
