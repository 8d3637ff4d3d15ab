"""Feedback of real estimates of ray-traced channels."""

import numpy as np
import pytest

import dpmimo
from dpmimo import ULA, URA, FrugalPilot, Link, OrthogonalPilot
from dpmimo.feedback import beamforming_gain, decode, encode
from dpmimo.model.metrics import decibels


def fed_back(link, channels, snr_db, method="ml", max_bytes=64, frequencies=None):
    """For each channel: its estimate and the channel rebuilt from a packet."""
    estimator = dpmimo.Estimator(link, method, frequencies=frequencies)
    for seed, channel in enumerate(channels):
        estimate = estimator.estimate(*dpmimo.observe(link, channel, snr_db, seed))
        packet = encode(estimate, link, max_bytes)
        assert len(packet) <= max_bytes
        yield channel, estimate.channel, decode(packet, link).channel


def test_munich_in_64_bytes(outside_data):
    link = Link(URA(8, 8), ULA(4), FrugalPilot(32))
    trials = list(fed_back(link, np.load(outside_data / "rt_munich.npz")["H"], 20))
    assert decibels(np.median([dpmimo.nmse(rebuilt, true) for true, _, rebuilt in trials])) <= -23
    assert decibels(np.mean([beamforming_gain(rebuilt, true) for true, _, rebuilt in trials])) > -0.1


def test_wideband_munich_in_64_bytes(outside_data):
    link = Link(URA(8, 8), ULA(4), FrugalPilot(16))
    data = np.load(outside_data / "rt_munich_wideband.npz")
    trials = fed_back(link, data["H"], 10, frequencies=data["freq_offset_hz"])
    assert decibels(np.median([dpmimo.nmse(rebuilt, true) for true, _, rebuilt in trials])) <= -23


@pytest.mark.parametrize("method", dpmimo.METHODS)
def test_no_method_loses_much_to_its_packet(outside_data, method):
    link = Link(URA(8, 8), ULA(4), FrugalPilot(32) if method == "ctd" else OrthogonalPilot())
    for true, estimated, rebuilt in fed_back(
        link, np.load(outside_data / "rt_munich.npz")["H"][:3], 10, method
    ):
        assert dpmimo.nmse(rebuilt, true) < 1.5 * dpmimo.nmse(estimated, true)
