"""The link: all that a transmitter and a receiver must agree on."""

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dpmimo.errors import InputError
from dpmimo.model.arrays import Array
from dpmimo.model.checks import read_only, real_number, settle, shown
from dpmimo.model.pilots import Pilot
from dpmimo.model.types import Complex, Real


@dataclass(frozen=True)
class Link:
    """Two arrays and the pilot between them. `sample_rate` is in samples a second."""

    tx: Array
    rx: Array
    pilot: Pilot
    sample_rate: float = 1e6

    def __post_init__(self) -> None:
        for name, array in (("tx", self.tx), ("rx", self.rx)):
            if not isinstance(array, Array):
                raise InputError(f"{name} must be an array such as URA(8, 8), not {shown(array)}")
        if not isinstance(self.pilot, Pilot):
            raise InputError(f"pilot must be a pilot such as FrugalPilot(16), not {shown(self.pilot)}")
        settle(self, sample_rate=real_number("sample_rate", self.sample_rate, 1.0, 1e12))
        _ = self.weights  # a pilot that does not fit the transmitter is refused here

    @cached_property
    def weights(self) -> Complex:
        """Q, (transmit elements, slots per polarization)."""
        return read_only(self.pilot.weights(self.tx))

    @cached_property
    def pilot_matrix(self) -> Complex:
        """S = blkdiag(Q, Q), (transmit ports, slots). With one polarization it is Q."""
        return read_only(np.kron(np.eye(self.tx.polarizations), self.weights))

    @property
    def slots(self) -> int:
        """N, the pilot's length over both polarizations."""
        return int(self.weights.shape[1]) * self.tx.polarizations

    @property
    def frequencies(self) -> Real | None:
        """Each subcarrier's offset from the carrier in Hz, or None on a narrowband link."""
        return None

    @cached_property
    def fingerprint(self) -> str:
        """Sixteen hexadecimal digits that change with the arrays or the pilot."""
        digest = hashlib.sha256()
        unit = self.weights / np.abs(self.weights).max()
        for values in (self.tx.positions, self.rx.positions, unit.real, unit.imag):
            # Rounding hides the last bits, in which two machines' sines and cosines may differ.
            digest.update(np.rint(values * 65521).astype("<i8").tobytes())
        digest.update(f"{self.tx.ports} {self.rx.ports} {self.slots}".encode())
        return digest.hexdigest()[:16]
