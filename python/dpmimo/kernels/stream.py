"""Loops over the samples of a stream: cutting a frame into slots, checking it, and resampling."""

import numpy as np

from dpmimo.kernels.jit import kernel
from dpmimo.model.types import Complex, Integer, Real


@kernel
def gamma_quantile(variance: float, sigmas: float) -> float:
    """The value that a gamma variable of mean 1 passes as rarely as a normal one passes `sigmas`.

    The approximation is Wilson and Hilferty's.
    """
    return (1 - variance / 9 + sigmas * np.sqrt(variance) / 3) ** 3


@kernel
def condition(samples: Real) -> tuple[float, Real, Integer, Integer]:
    """Make (channels, 2 n) floats safe for single precision: zero what is not finite, and scale to about 1.

    Returns the factor, and for each channel the largest magnitude before, how many values reach
    it, and how many were not finite.
    """
    channels, count = samples.shape
    peak = np.zeros(channels, dtype=np.int32)
    at_peak, broken = np.zeros(channels, dtype=np.int64), np.zeros(channels, dtype=np.int64)
    bits = samples.view(np.int32)  # as integers, magnitudes keep their order and NaN is no special case
    highest = 0
    for channel in range(channels):
        row = bits[channel]
        largest = bad = equal = np.int32(0)
        for index in range(count):
            size = np.int32(row[index] & 0x7FFFFFFF)
            bad = np.int32(bad + (size >= 0x7F800000))
            row[index] = row[index] if size < 0x7F800000 else 0
            largest = max(largest, size if size < 0x7F800000 else np.int32(0))
        for index in range(count):
            equal = np.int32(equal + (np.int32(row[index] & 0x7FFFFFFF) == largest))
        peak[channel], at_peak[channel], broken[channel] = largest, equal, bad
        highest = max(highest, int(peak[channel]))
    scale = np.float32(2.0 ** float(127 - min(max(highest >> 23, 1), 253)))
    for channel in range(channels):
        for index in range(count):
            samples[channel, index] *= scale
    return float(scale), peak.view(np.float32), at_peak, broken


@kernel
def cut_slots(samples: Complex, starts: Integer, size: int, silent: Integer, cycles: float) -> Complex:
    """(slots, channels, size) from (channels, n): turned back by `cycles` a sample, and less the DC.

    The DC is the mean of the `silent` slots. The turn is zero at `starts[0]`.
    """
    channels = samples.shape[0]
    slots = np.empty((len(starts), channels, size), dtype=np.complex64)
    offsets = np.zeros(channels, dtype=np.complex64)
    for channel in range(channels):
        total = 0j
        for slot in silent:
            for index in range(size):
                total += samples[channel, starts[slot] + index]
        offsets[channel] = total / (size * len(silent))
    within = np.empty(size, dtype=np.complex128)
    for index in range(size):
        within[index] = np.exp(-2j * np.pi * cycles * index)
    turn = np.empty(size, dtype=np.complex64)
    for slot in range(len(starts)):
        phase = np.exp(-2j * np.pi * cycles * (starts[slot] - starts[0]))
        for index in range(size):
            turn[index] = within[index] * phase
        for channel in range(channels):
            row, out, offset = samples[channel, starts[slot] :], slots[slot, channel], offsets[channel]
            for index in range(size):
                out[index] = (row[index] - offset) * turn[index]
    return slots


@kernel
def interpolate(samples: Real, times: Real, bank: Real) -> Real:
    """Rows of `samples`, silent outside, at fractional `times`. `bank` is (phases + 1, taps) of filters."""
    phases, taps = bank.shape[0] - 1, bank.shape[1]
    output = np.zeros((len(times), samples.shape[1]), dtype=np.float32)
    for index in range(len(times)):
        whole = int(np.floor(times[index]))
        place = (times[index] - whole) * phases
        phase = min(int(place), phases - 1)
        blend = np.float32(place - phase)
        first = whole + 1 - taps // 2
        for tap in range(max(0, -first), min(taps, len(samples) - first)):
            weight = bank[phase, tap] + blend * (bank[phase + 1, tap] - bank[phase, tap])
            for column in range(samples.shape[1]):
                output[index, column] += weight * samples[first + tap, column]
    return output
