import numpy as np
import pytest

import dpmimo
from dpmimo import FrameFormat, InputError
from dpmimo.model.frame_format import slot_kinds
from support.air import make_link


def test_a_frame_has_fifteen_slots_besides_a_short_pilot():
    link = make_link()
    assert link.frame_samples == link.period_samples == (16 + 15) * 80
    assert make_link(frame=FrameFormat(period=0.01, guard=20), sample_rate=2e6).period_samples == 20000


@pytest.mark.parametrize("length", [1, 16, 24, 26, 128, 194, 2048])
def test_no_reference_group_is_too_far_from_the_last_to_count_turns(length):
    kinds = np.array(slot_kinds(length))
    assert np.sum(kinds == "pilot") == length
    spans = np.flatnonzero(kinds == "reference")[4::4]
    assert np.all(spans[1:] <= 12 * spans[:-1])


def test_subcarriers_leave_dc_and_the_band_edges_empty():
    assert make_link().frequencies is None
    frequencies = make_link(wideband=True, sample_rate=64e3).frequencies
    assert frequencies.tolist() == [1e3 * k for k in range(-24, 25) if k]


def test_streams_are_the_radio_channels_in_rising_order():
    link = make_link(rx_channels=np.array([6, 0, 4, 2]))
    assert link.rx_channels == (6, 0, 4, 2)
    assert link.rx_radio_channels == (0, 2, 4, 6)
    assert make_link(rx_channels=[0, 1, 2, 3]) == make_link()


def test_an_analog_front_end_has_one_or_two_chains():
    assert make_link().tx_streams == 32
    assert make_link(front_end="Analog").tx_streams == 2
    switch = make_link(pilot=dpmimo.OrthogonalPilot(), front_end="switch", tx_chains=1)
    assert switch.tx_streams == 1
    assert np.array_equal(switch.pilot_matrix, np.eye(32))


def test_the_pilot_fingerprint_ignores_the_receiver_and_the_last_bits():
    link = make_link(dpmimo.ULA(6), pilot=dpmimo.OrthogonalPilot())
    nudged = make_link(link.tx, dpmimo.ULA(3), dpmimo.CustomPilot(link.weights * (1 + 1e-15j) - 1e-16))
    assert nudged.pilot_fingerprint == link.pilot_fingerprint
    assert nudged.fingerprint != link.fingerprint


def test_the_fingerprint_changes_with_what_a_packet_means():
    links = [
        make_link(),
        make_link(pilot=dpmimo.FrugalPilot(16, seed=1)),
        make_link(dpmimo.URA(2, 8)),
        make_link(wideband=True),
        make_link(wideband=True, sample_rate=2e6),
    ]
    assert len({link.fingerprint for link in links}) == len(links)
    assert make_link(sample_rate=2e6, center_frequency=1e9).fingerprint == links[0].fingerprint


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"wideband": "yes"}, "true or false"),
        ({"frame": {}}, "FrameFormat"),
        ({"frame": FrameFormat(period=1e-3)}, "one frame takes 0.00248 s"),
        ({"front_end": "analgo"}, "did you mean 'analog'"),
        ({"front_end": "switch"}, "one element at a time"),
        ({"front_end": "analog", "tx_chains": 3}, "from 1 to 2"),
        ({"tx_chains": 2}, "'analog' or 'switch'"),
        ({"rx_channels": [0, 1, 2]}, "has 4 receive chains"),
        ({"rx_channels": [0, 1, 2, 2]}, "channel 2 is listed twice"),
        ({"rx_channels": "0123"}, "list of radio channels"),
        ({"center_frequency": float("nan")}, "center_frequency"),
    ],
)
def test_a_bad_link_names_its_fault(options, words):
    with pytest.raises(InputError, match=words):
        make_link(**options)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"fft_size": 100}, "power of two, such as 128"),
        ({"subcarriers": 64}, "from 32 to 56"),
        ({"subcarriers": 47}, "even"),
        ({"prefix": 0}, "from 4 to 32"),
        ({"amplitude": 1.5}, "at most 1"),
        ({"period": 0}, "above zero"),
    ],
)
def test_a_bad_frame_format_names_its_fault(options, words):
    with pytest.raises(InputError, match=words):
        FrameFormat(**options)
