"""Between port order (that of H's rows and columns) and stream order (rising radio channels)."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from dpmimo.errors import InputError
from dpmimo.model.types import Complex, Integer


def port_of_stream(channels: Sequence[int] | None, count: int) -> Integer:
    """For a port map: `by_port[..., result]` is in stream order."""
    return np.arange(count) if channels is None else np.argsort(channels)


def stream_of_port(channels: Sequence[int] | None, count: int) -> Integer:
    """For a port map: `by_stream[..., result]` is in port order."""
    return np.argsort(port_of_stream(channels, count))


def checked_samples(samples: ArrayLike, streams: int, end: str) -> Complex:
    """(n, streams) complex64, without a copy if it is that already. One stream may also be a plain vector."""
    try:
        array = np.asarray(samples)
    except ValueError:
        raise InputError("the channels must all have the same number of samples") from None
    if array.dtype.kind not in "iufc":
        raise InputError(f"samples must be numbers, not {array.dtype.name}")
    if array.ndim == 1 and streams == 1:
        array = array[:, None]
    if array.ndim != 2 or array.shape[1] != streams:
        raise InputError(
            f"the samples have shape {array.shape}, but the link's {end} has {streams} channels: "
            f"(any, {streams}) is expected"
        )
    if array.dtype == np.complex64:
        return array
    with np.errstate(over="ignore"):  # too large a value becomes infinite, and is flagged as that
        return array.astype(np.complex64)
