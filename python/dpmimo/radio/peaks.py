"""Where a sum of periodograms peaks, to a fraction of a bin. It serves delays and tones alike."""

import numpy as np

from dpmimo.model.types import Complex, Real


def refine_peak(values: Complex, rates: Real, guess: float, reach: float, steps: int = 3) -> float:
    """The x near `guess` that maximises the sum over rows of |row . exp(2j pi rates x)|^2.

    `values` is (rows, n) and `rates` is (n,). Each Newton step is at most `reach` long.
    """
    slope = 2j * np.pi * rates
    powers = np.stack([np.ones_like(slope), slope, slope * slope], axis=1)
    for _ in range(steps):
        sums = values @ (powers * np.exp(slope * guess)[:, None]).astype(values.dtype)
        gram = (sums.conj().T @ sums).real.tolist()
        rise, bend = gram[0][1], gram[0][2] + gram[1][1]
        step = -rise / bend if bend < 0 else np.sign(rise) * reach
        guess += min(max(step, -reach), reach)
        if abs(step) < 0.02 * reach:
            break
    return float(guess)


def parabola_peak(left: float, middle: float, right: float) -> float:
    """How far from the middle one of three equally spaced values their parabola peaks, in steps."""
    bend = left - 2 * middle + right
    return float(min(max(0.5 * (left - right) / bend, -1), 1)) if bend < 0 else 0.0


def best_delay(values: Complex, frequencies: Real) -> float:
    """The delay in seconds at which rows of a frequency response (rows, F) add up best, over all delays."""
    span = float(np.ptp(frequencies))
    if span == 0:
        return 0.0
    spacing = max(float(np.diff(np.unique(frequencies)).min()), span / 2**14)
    size = 4 * 2 ** int(np.ceil(np.log2(span / spacing + 1)))
    grid = np.zeros((len(values), size), dtype=np.complex128)
    grid[:, np.rint((frequencies - frequencies.min()) / spacing).astype(int)] = values
    power = np.sum(np.abs(np.fft.ifft(grid)) ** 2, axis=0)
    guess = np.fft.fftfreq(size, spacing)[np.argmax(power)]
    # Frequencies in units of their span keep the sums well scaled.
    peak = refine_peak(values, (frequencies - frequencies.mean()) / span, guess * span, 0.125, 8)
    return refine_peak(values, (frequencies - frequencies.mean()) / span, peak, 0.125, 1) / span
