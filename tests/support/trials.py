"""Links and Monte-Carlo runs for the estimators' tests."""

from typing import NamedTuple

import numpy as np

import dpmimo
from dpmimo import ULA, URA, FrugalPilot, Link, OrthogonalPilot, Paths

FRUGAL = Link(URA(8, 8), ULA(3), FrugalPilot(16, seed=1))
ORTHOGONAL = Link(URA(4, 8), ULA(2), OrthogonalPilot())


def db(ratio):
    return 10 * np.log10(ratio)


def spread_paths(link, count, seed=0, max_delay=0.0):
    """Paths of like strength, no two of which share an arrival."""
    rng = np.random.default_rng(seed)

    def directions(array):
        along = rng.permutation(np.linspace(-0.68, 0.68, count)) + rng.uniform(-0.02, 0.02, count)
        across = rng.permutation(np.linspace(-0.68, 0.68, count)) + rng.uniform(-0.02, 0.02, count)
        return array.visible(np.stack([along, across], axis=1))

    shape = (count, link.rx.polarizations, link.tx.polarizations)
    gains = rng.standard_normal(shape) + 1j * rng.standard_normal(shape)
    delay = rng.uniform(0, max_delay, count)
    return Paths(directions(link.tx), directions(link.rx), gains, delay).strongest_first()


def clean_frame(link, paths, frequencies=None):
    return paths.channel(link, frequencies) @ link.pilot_matrix


def assert_same_paths(found, true, tolerance):
    assert len(found) == len(true)
    np.testing.assert_allclose(found.departure, true.departure, atol=tolerance)
    np.testing.assert_allclose(found.arrival, true.arrival, atol=tolerance)
    np.testing.assert_allclose(found.gains, true.gains, atol=100 * tolerance)
    np.testing.assert_allclose(found.delay, true.delay, atol=1e-6 * tolerance)


class Scores(NamedTuple):
    nmse: np.ndarray
    expected: np.ndarray
    found: np.ndarray

    @property
    def honest_share(self):
        """The share of frames whose forecast is within 5 dB of the true error."""
        return np.mean(np.abs(db(self.expected / self.nmse)) < 5)


def score(estimator, channels, snr_db, *, noise_given=True):
    rows = []
    for seed, channel in enumerate(channels):
        X, noise_power = dpmimo.observe(estimator.link, channel, snr_db, seed)
        estimate = estimator.estimate(X, noise_power if noise_given else None)
        rows.append((dpmimo.nmse(estimate.channel, channel), estimate.expected_nmse, len(estimate.paths)))
    return Scores(*np.array(rows).T)


def paper_trials(link, counts, snr_db, trials):
    """The paper's channels, with the number of paths cycling through `counts`, and the bound for each."""
    channels, bounds = [], []
    for trial in range(trials):
        paths = dpmimo.rician_paths(link, counts[trial % len(counts)], np.random.default_rng([trial, 7]))
        channels.append(paths.channel(link))
        noise_power = np.mean(np.abs(channels[-1] @ link.pilot_matrix) ** 2) / 10 ** (snr_db / 10)
        bounds.append(dpmimo.cramer_rao_bound(link, paths, noise_power).nmse)
    return channels, np.array(bounds)
