"""`transmit`, then a channel that the product knows nothing of, then `estimate`."""

import numpy as np
import pytest

import dpmimo
from support import ether
from support.disk import command

LINK = """
sample_rate = 1e6
[tx]
array = "ura"
columns = 8
rows = 8
[rx]
array = "ula"
elements = 4
[pilot]
kind = "frugal"
length = 16
"""


def decibels(errors):
    return 10 * np.log10(np.mean(errors))


def transmitted(folder, capsys, link, frames):
    assert (
        command(
            capsys, "transmit", "--link", link, "--frames", frames, "--out", folder / "tx.sigmf-meta"
        ).code
        == 0
    )
    return np.split(ether.read_sigmf(folder / "tx.sigmf-meta"), frames)


def estimated(folder, capsys, link, samples, sample_rate, offset, *options):
    turned = samples * np.exp(2j * np.pi * offset / sample_rate * np.arange(len(samples)))[:, None]
    recording = ether.write_sigmf(folder / "rx.sigmf-meta", 0.01 * turned, sample_rate)
    done = command(capsys, "estimate", recording, "--link", link, "--out", folder / "result.npz", *options)
    assert done.code == 0, done.err
    with np.load(folder / "result.npz") as result:
        return dict(result)


@pytest.mark.parametrize(("snr_db", "method", "paths"), [(20, "ml", None), (35, "ml", None), (20, "ctd", 3)])
def test_bursts_come_back_within_a_decibel_of_perfect_synchronisation(
    tmp_path, capsys, snr_db, method, paths
):
    (tmp_path / "link.toml").write_text(LINK)
    link, rng = dpmimo.Link(dpmimo.URA(8, 8), dpmimo.ULA(4), dpmimo.FrugalPilot(16)), np.random.default_rng(1)
    bursts = transmitted(tmp_path, capsys, tmp_path / "link.toml", 24)
    bodies = np.einsum("ntp,pn->nt", ether.slot_bodies(bursts[0], 16), link.pilot_matrix.conj())
    energy = np.sum(abs(bodies) ** 2, axis=1)
    noise_power = energy.mean() / 10 ** (snr_db / 10)  # of a sample, for an X of unit power
    estimator = dpmimo.Estimator(link, method, paths)
    stream, starts, channels, perfect = [], [], [], []
    for burst in bursts:
        rays = ether.random_rays(rng, 3)
        level = np.sqrt(np.mean(abs(ether.response(rays)[0] @ link.pilot_matrix) ** 2))
        rays = [ray._replace(gains=ray.gains / level) for ray in rays]
        fraction, H = rng.uniform(0, 1), ether.response(rays)[0]
        stream.append(ether.noise(rng, (rng.integers(1, 5000), 8), noise_power))
        starts.append(sum(map(len, stream)) + fraction)
        signal = ether.propagate(burst, rays, 1e6, fraction)
        hiss = ether.noise(rng, signal.shape, noise_power)
        stream.append(signal + hiss)
        # The same noise on the same frame, with neither delay nor offset.
        X = (
            np.einsum("ntr,nt->rn", ether.slot_bodies(burst @ H.T + hiss[: len(burst)], 16), bodies.conj())
            / energy
        )
        perfect.append(ether.error_after_fit(estimator.estimate(X, noise_power / energy.mean()).channel, H))
        channels.append(H)

    options = ["--method", method, *(["--paths", paths] if paths else [])]
    result = estimated(tmp_path, capsys, tmp_path / "link.toml", np.concatenate(stream), 1e6, 13e3, *options)

    assert result["channel"].shape == (24, 8, 128)
    np.testing.assert_allclose(result["start"], starts, atol=0.75)
    np.testing.assert_allclose(result["frequency_offset"], 13e3, atol=20)
    np.testing.assert_allclose(result["snr_db"], snr_db, atol=1)
    ours = list(map(ether.error_after_fit, result["channel"], channels))
    print(f"{method} at {snr_db} dB: {decibels(ours):.2f} dB, synchronised {decibels(perfect):.2f} dB")
    assert decibels(ours) < decibels(perfect) + 1
    assert decibels(ours) < -snr_db


def test_directions_have_the_signs_of_the_geometry(tmp_path, capsys):
    ray = ether.Ray((0.5, -0.2), 0.3, np.array([[1, 0.5j], [0, -0.25]]))
    [burst] = transmitted(tmp_path, capsys, "frugal", 1)
    result = estimated(
        tmp_path, capsys, "frugal", burst @ ether.response([ray])[0].T, 1e6, 0
    )  # no noise, no margin
    assert result["start"].tolist() == [0]
    np.testing.assert_allclose(result["departure"][0, 0], ray.departure, atol=1e-4)
    np.testing.assert_allclose(result["arrival"][0, 0], [ray.arrival, 0], atol=1e-4)
    np.testing.assert_allclose(result["gains"][0, 0] / result["gains"][0, 0, 0, 0], ray.gains, atol=1e-3)


def ray_traced(data, user):
    count = data["n_paths"][user]
    w_x, w_y, w_r, gains, delay = (
        data[name][user, :count] for name in ("w_x", "w_y", "w_r", "beta", "delay")
    )
    departures = -np.column_stack([w_x, w_y]) / np.pi
    return list(map(ether.Ray, departures, w_r / np.pi, gains, delay - data["delay_ref"][user]))


def error_after_delay(channel, true, frequencies):
    """The common delay is as unknown over the air as the common gain."""
    delays = np.linspace(-2e-7, 2e-7, 8001)
    match = np.exp(2j * np.pi * np.outer(delays, frequencies)) @ np.sum(channel * true.conj(), axis=(1, 2))
    turn = np.exp(2j * np.pi * frequencies * delays[np.argmax(abs(match))])
    return ether.error_after_fit(channel * turn[:, None, None], true)


def test_ray_traced_echoes_come_back_within_two_decibels(tmp_path, capsys, outside_data):
    with np.load(outside_data / "rt_munich_wideband.npz") as file:
        data = dict(file)
    link, rng = dpmimo.load_link("wideband"), np.random.default_rng(2)
    [burst] = transmitted(tmp_path, capsys, "wideband", 1)
    body_energy = np.sum(abs(ether.slot_bodies(burst, 16, 96, 32)) ** 2) / 16
    noise_power = body_energy / 32 / 10  # 10 dB on each of 32 subcarriers, for an X of unit power
    estimator = dpmimo.Estimator(link, frequencies=link.frequencies)
    stream, channels, perfect = [], [], []
    for user in range(5):
        rays = ray_traced(data, user)
        H = ether.response(rays, link.frequencies)
        signal = ether.propagate(burst, rays, link.sample_rate, 100 + rng.uniform())
        stream.append(signal / np.sqrt(np.mean(abs(H @ link.pilot_matrix) ** 2)))
        channels.append(H)
        perfect.append(
            ether.error_after_fit(estimator.estimate(*dpmimo.observe(link, H, 10, rng)).channel, H)
        )
    samples = np.concatenate(stream)

    result = estimated(
        tmp_path,
        capsys,
        "wideband",
        samples + ether.noise(rng, samples.shape, noise_power),
        link.sample_rate,
        90e3,
    )

    assert result["channel"].shape == (5, 32, 8, 128)
    np.testing.assert_allclose(result["snr_db"], 10, atol=1)
    ours = [
        error_after_delay(*pair, result["frequencies"])
        for pair in zip(result["channel"], channels, strict=True)
    ]
    print(f"wideband: {decibels(ours):.2f} dB, synchronised {decibels(perfect):.2f} dB")
    assert decibels(ours) < min(decibels(perfect), -27) + 2
