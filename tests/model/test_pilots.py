import hashlib

import numpy as np
import pytest

from dpmimo import ULA, URA, CustomPilot, FrugalPilot, InputError, Link, OrthogonalPilot


def test_frugal_pilot_is_pinned_to_its_published_recipe():
    """Two machines must draw the same Q, in this release and in every later one."""
    Q = FrugalPilot(16, seed=1).weights(URA(8, 8))
    stream = hashlib.shake_256(b"dpmimo frugal pilot 1").digest(8 * Q.size)
    for element, slot in ((0, 0), (5, 0), (63, 7)):
        first = 8 * (64 * slot + element)
        turn = (int.from_bytes(stream[first : first + 4], "little") + 0.5) / 2**32
        assert Q[element, slot] == pytest.approx(np.exp(2j * np.pi * turn) / 8, abs=1e-14)


def test_pilot_matrix_sends_v_then_h():
    link = Link(URA(4, 2), ULA(2), FrugalPilot(8))
    S = link.pilot_matrix
    assert S.shape == (16, 8)
    np.testing.assert_array_equal(S[:8, :4], S[8:, 4:])
    assert not S[:8, 4:].any() and not S[8:, :4].any()
    np.testing.assert_allclose(np.abs(S[:8, :4]), 8**-0.5)


def test_gaussian_entries_are_real_and_normal():
    Q = FrugalPilot(64, entries="Gaussian").weights(URA(16, 16)) * 16
    assert not Q.imag.any()
    assert np.mean(Q.real**4) == pytest.approx(3, abs=0.2)


def test_orthogonal_pilot_is_unitary():
    S = Link(URA(3, 2), ULA(1), OrthogonalPilot()).pilot_matrix
    np.testing.assert_allclose(S @ S.conj().T, np.eye(12), atol=1e-14)


def test_one_polarization_gives_all_slots_to_it():
    assert Link(ULA(8, polarizations=1), ULA(1), FrugalPilot(5)).pilot_matrix.shape == (8, 5)


@pytest.mark.parametrize(
    ("pilot", "cause"),
    [
        (lambda: FrugalPilot(15), "must be even"),
        (lambda: FrugalPilot(16, entries="gausian"), "did you mean 'gaussian'"),
        (lambda: CustomPilot(np.ones((5, 3))), "has 5 rows"),
        (lambda: CustomPilot(np.zeros((4, 3))), "largest entry"),
        (lambda: CustomPilot([[1, np.nan]] * 4), "NaN"),
    ],
)
def test_bad_pilots_are_named(pilot, cause):
    with pytest.raises(InputError, match=cause):
        Link(ULA(4), ULA(1), pilot())
