"""Having the stream kernels ready before samples flow, since a radio does not wait."""

from functools import cache

import numpy as np

from dpmimo.kernels import stream, stream_fft, stream_frame, stream_profile, stream_search


@cache
def compile_kernels() -> None:
    """Compile the collector's kernels, or load them from the cache, by calling each on a few zeros."""
    samples, first, rates = np.zeros((1, 64), dtype=np.complex64), np.zeros(1, dtype=np.int64), np.zeros(64)
    floats = samples.view(np.float32)
    stream.gamma_quantile(1.0, 1.0)
    stream.condition(floats)
    slots = stream_fft.dft(stream.cut_slots(samples, first, 64, first, 0.0))
    stream_frame.multiply_slots(slots, samples)
    stream_frame.independent_channels(slots)
    groups, _, _ = stream_frame.denoised_groups(slots, np.zeros((2, 1), dtype=np.int64), rates, 1.0)
    twiddles, _, places = stream_fft.plan(64)
    stream_frame.best_lag(groups, 1, 0j, rates, 1.0, twiddles, places)
    stream_frame.refine_peak(samples, rates, 0.0, 1.0, 1.0)
    stream_frame.collapse(slots, rates, 0.0, first)
    stream_frame.difference_energy(slots, slots, 1j)
    profile = stream_frame.summed_power(slots)
    stream_profile.levels(profile, profile, 1.0, 1)
    stream_profile.strongest_delay(profile, rates)
    stream_profile.parabola_peak(0.0, 0.0, 0.0)
    stream_profile.other_echoes(rates, 0, rates, 0.0)
    stream_profile.likeness(profile, rates)
    stream_profile.power_in_place(profile, first, rates, 0.0, 0.0, 0.0)
    stream_profile.breaks_silence(profile, rates, 1.0, 1.0)
    stream_profile.has_tone(profile, profile, first, rates, 1.0)
    power = stream_search.matched_power(floats, 32, np.tile(samples, (2, 1)), samples[0], floats[0, :64])
    stream_search.preamble_peaks(power, 1, 1, 1, 1, 1, 1.0)
