import pytest

import dpmimo
from dpmimo import UCA, ULA, URA, CustomArray, Estimator, FrugalPilot, InputError, Link, OrthogonalPilot
from dpmimo.model.identifiability import ctd_limit, imdf_limit, kruskal_limit, link_warnings
from support.trials import FRUGAL, ORTHOGONAL


def test_the_papers_own_examples():
    assert kruskal_limit([2, 4, 8, 4]) == 7
    assert imdf_limit([2, 4, 8]) == 32
    assert ctd_limit(3, 8) == 8


def test_one_path_is_always_identifiable():
    assert kruskal_limit([2, 2]) == kruskal_limit([5]) == 1


def test_one_receive_antenna_stays_under_the_papers_ceiling():
    assert 0.5 * 256 < imdf_limit([1, 16, 16]) < 0.8187 * 256


@pytest.mark.parametrize(
    ("link", "method", "limit"),
    [(FRUGAL, "ctd", 8), (ORTHOGONAL, "parafac", 7), (ORTHOGONAL, "imdf", 32), (FRUGAL, "ml", 17)],
)
def test_asking_for_too_many_paths_states_the_limit(link, method, limit):
    assert dpmimo.max_paths(link, method) == limit
    with pytest.raises(InputError, match=f"at most {limit} paths"):
        Estimator(link, method, limit + 1)


def test_four_slots_are_refused_for_a_planar_transmitter_and_six_warned_of():
    with pytest.raises(InputError, match="minimum is 6"):
        Estimator(Link(URA(8, 8), ULA(3), FrugalPilot(4)))
    with pytest.warns(UserWarning, match="use 8 or more"):
        Estimator(Link(URA(8, 8), ULA(3), FrugalPilot(6)))
    assert link_warnings(Link(URA(8, 8), ULA(3), FrugalPilot(8))) == []


@pytest.mark.parametrize(
    ("array", "warned"),
    [
        (ULA(4, 0.7), True),
        (ULA(4), False),
        (ULA(1, 3.0), False),
        (UCA(4, 0.7071), True),
        (UCA(5, 0.4), False),
        (CustomArray([[0, 0], [1, 0], [2, 0]]), True),
        (CustomArray([[0, 0], [0.5, 0], [2, 0]]), False),
        (CustomArray([[0, 0]]), False),
    ],
)
def test_grating_lobes_are_warned_of(array, warned):
    warnings = link_warnings(Link(ULA(2), array, OrthogonalPilot()))
    assert any("receiver has grating lobes" in warning for warning in warnings) == warned
