"""Whether cut slots are a frame of this link, and if not, what they are."""

import math
from enum import IntEnum

import numpy as np

from dpmimo.kernels.stream import gamma_quantile
from dpmimo.model.frame_format import BEAMS
from dpmimo.model.types import Real
from dpmimo.radio.slots import Slicer, Slots
from dpmimo.radio.synchronise import Synchronised


class Fault(IntEnum):
    """Why there is no frame. Of several tries at one preamble, the highest value is the truest."""

    NOTHING = 0
    FOREIGN = 1
    DAMAGED = 2
    DROPPED = 3
    BEGUN_EARLIER = 4  # than the receiver


def is_frame(slicer: Slicer, found: Synchronised) -> bool:
    """The references repeat, and the slots after the silence show the preamble's echoes and little else."""
    slots, form = found.slots, slicer.form
    if not found.coherent or _breaks_silence(slicer, slots):
        return False
    # Each slot counts by its shape alone, so that a burst of anything else proves nothing.
    later = _shapes(slots.profile[slicer.waveform.pilot[0] :])
    weights = slots.excess / slots.excess.sum()
    echoes = max(1.0, form.subcarriers / form.fft_size / float(weights @ weights))
    level = float(later.sum(axis=0) @ weights) / len(later)
    if not level > gamma_quantile(1 / (len(later) * slots.freedom * echoes), 5.2):
        return False
    pilot = slots.profile[slicer.waveform.pilot].sum(axis=0) / len(slicer.waveform.pilot) - slots.floor
    expected = float(pilot @ _echo_taps(slots))
    doubt = 4 * slots.floor * form.fft_size / math.sqrt(form.subcarriers * slots.freedom)
    return float(pilot.sum()) - expected < expected + doubt + 0.01 * float(slots.excess.sum())


def fault_of(slicer: Slicer, slots: Slots) -> Fault:
    """For slots that are no frame: another pilot's slots show their echoes at other delays from the start."""
    peak = int(slots.excess.argmax())
    groups = _shapes(slots.profile[: 2 * BEAMS])[:, peak].reshape(2, BEAMS).mean(axis=1)
    variance = 1 / (BEAMS * slots.freedom)
    if groups.min() < gamma_quantile(variance, 4.0) or groups.mean() < gamma_quantile(variance / 2, 7.0):
        return Fault.NOTHING
    if _breaks_silence(slicer, slots):
        return Fault.NOTHING
    later = slots.profile[slicer.waveform.pilot[0] :]
    audible = max(slots.floor * gamma_quantile(1 / slots.freedom, 4.5), 0.1 * float(slots.excess[peak]))
    in_place = _echo_taps(slots)[later.argmax(axis=1)[later.max(axis=1) > audible]]
    return Fault.FOREIGN if len(in_place) and not in_place[0] and in_place.mean() < 0.5 else Fault.DAMAGED


def _breaks_silence(slicer: Slicer, slots: Slots) -> bool:
    """Whether a chirp lies in the silence, as it does when the slots are counted from the wrong one."""
    loudest = float(slots.profile[slicer.waveform.silence].max())
    return loudest > max(
        0.1 * float(slots.excess.max()), slots.floor * gamma_quantile(1 / slots.freedom, 4.5)
    )


def _shapes(profile: Real) -> Real:
    """Each slot's profile, scaled to mean 1."""
    return profile * (profile.shape[1] / (profile.sum(axis=1, keepdims=True) + np.float32(1e-30)))


def _echo_taps(slots: Slots) -> Real:
    return slots.cover > 0.02 * slots.cover.max()
