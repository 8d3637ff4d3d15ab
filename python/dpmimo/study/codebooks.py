"""The usual ways to feed a channel back, as baselines. Each returns what a base station would rebuild.

Both are given every advantage: for each channel they pick their best split of the bits, and send only
their largest numbers if that is better, paying just the entropy of the choice.
"""

import math

import numpy as np
from scipy.special import gammaln

from dpmimo.model.arrays import Array
from dpmimo.model.types import Complex

_OVERSAMPLING = 4
_MOST_BEAMS = 64
_MOST_CODEBOOK_ENTRIES = 2**22
_LOADINGS = (1.0, 0.8, 0.64, 0.5)  # the quantiser's range, as a share of the largest number


def quantise_plainly(values: Complex, bits: int) -> Complex:
    """The values, with real and imaginary parts rounded by one uniform quantiser."""
    flat = values.ravel()
    ranked, counts = np.argsort(-np.abs(flat)), np.arange(flat.size + 1)
    choosing = (gammaln(flat.size + 1) - gammaln(counts + 1) - gammaln(flat.size - counts + 1)) / math.log(2)
    best, least = np.zeros_like(flat), np.vdot(flat, flat).real
    for width in range(1, 17):
        kept = ranked[: np.max(counts[choosing + 2 * width * counts <= bits], initial=0)]
        parts = flat[kept].view(np.float64)
        for loading in _LOADINGS if parts.any() else ():
            top = 2 ** (width - 1)
            step = loading * np.abs(parts).max() / top
            trial = np.zeros_like(flat)
            trial[kept] = ((np.clip(np.floor(parts / step), -top, top - 1) + 0.5) * step).view(np.complex128)
            if (error := np.vdot(trial - flat, trial - flat).real) < least:
                best, least = trial, error
    return best.reshape(values.shape)


def _codebook(tx: Array) -> Complex:
    """(elements, beams): for a uniform array, the DFT beams with four times as many along each axis."""
    along = tx.positions @ tx.basis
    most = (_MOST_CODEBOOK_ENTRIES / tx.size) ** (1 / max(along.shape[1], 1))
    beams = np.ones((tx.size, 1), dtype=np.complex128)
    for positions in along.T:
        count = int(min(round(_OVERSAMPLING * (2 * np.ptp(positions) + 1)), most))
        factor = np.exp(2j * np.pi * np.outer(positions, np.arange(count) * 2 / count - 1))
        beams = (beams[:, :, None] * factor[:, None, :]).reshape(tx.size, -1)
    return beams


def quantise_by_codebook(tx: Array, rows: Complex, bits: int) -> Complex:
    """Rows (..., transmit ports) as sums of a few codebook beams, shared by both polarizations.

    This is the idea of 5G's Type II feedback. With three axes the first is frequency, and is sent as delays.
    """
    wide = rows.ndim == 3
    target = (np.fft.ifft(rows, axis=0) if wide else rows).reshape(-1, tx.size)
    beams, residual = _codebook(tx), target
    basis, best = np.zeros((0, tx.size), dtype=np.complex128), np.zeros_like(target)
    for count in range(1, min(tx.size, _MOST_BEAMS) + 1):
        beam = beams[:, np.argmax(np.linalg.norm(residual @ beams.conj(), axis=0))]
        basis = np.linalg.qr(np.vstack([basis, beam]).T)[0].T
        shares = target @ basis.conj().T
        residual = target - shares @ basis
        if count < 8 or count % 4 == 0:
            trial = quantise_plainly(shares, bits - math.ceil(count * math.log2(beams.shape[1]))) @ basis
            best = min(best, trial, key=lambda rebuilt: float(np.linalg.norm(rebuilt - target)))
    return np.fft.fft(best.reshape(rows.shape), axis=0) if wide else best.reshape(rows.shape)
