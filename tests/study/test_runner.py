"""Trials, their journal and their statistics."""

import json
import shutil
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dpmimo import ULA, FrugalPilot, InputError, Link
from dpmimo.files.channel_file import Channels
from dpmimo.study.channels import RicianChannels, StoredChannels
from dpmimo.study.experiment import NMSE, Experiment, Metric, Panel, Point
from dpmimo.study.journal import Journal
from dpmimo.study.runner import missing_batches, run_batches
from dpmimo.study.summary import statistics, summarise

SAMPLE = Path(__file__).parents[1] / "samples" / "journal-v1.jsonl"
LINK = Link(ULA(4), ULA(2), FrugalPilot(4))
LINEAR, RATE = Metric("size", "Size", "linear"), Metric("hit", "Hits", "rate")


@dataclass(frozen=True)
class Peek:
    offset: float = 0.0

    def __call__(self, link, truth, rng):
        return {("corner", "size"): abs(truth.channel[0, 0]) + self.offset, ("draw", "size"): rng.random()}


POINT = Point(0, LINK, RicianChannels(), Peek())
EXPERIMENT = Experiment(
    "e", "", "x", "x", (POINT, replace(POINT, value=1, measure=Peek(1))), (Panel(LINEAR),), 25
)


def finish(experiment, path, order=1):
    """The experiment's rows, and how many trials had to run for them."""
    journal, counts = Journal(path), []
    run_batches(missing_batches(experiment, journal)[::order], counts.append, workers=0)
    return summarise(experiment, journal), sum(counts)


def test_results_depend_on_the_seed_but_not_on_order_or_on_earlier_runs(tmp_path):
    rows, ran = finish(EXPERIMENT, tmp_path / "a")
    assert ran == 50 and {row.trials for row in rows} == {25}
    assert finish(EXPERIMENT, tmp_path / "b", order=-1) == (rows, 50)
    few = finish(replace(EXPERIMENT, trials=7), tmp_path / "c")[0]
    assert finish(EXPERIMENT, tmp_path / "c") == (rows, 36)
    assert finish(replace(EXPERIMENT, trials=7), tmp_path / "c") == (few, 0)
    other, ran = finish(replace(EXPERIMENT, seed=1), tmp_path / "a")
    assert ran == 50 and other != rows


def test_any_change_of_a_setting_is_new_work():
    H = np.ones((1, 4, 8), complex)
    changes = [
        {},
        {"measure": Peek(1)},
        {"link": replace(LINK, pilot=FrugalPilot(4, seed=1))},
        {"link": replace(LINK, rx=ULA(2, spacing=0.4))},
        {"link": replace(LINK, wideband=True)},
        {"link": replace(LINK, wideband=True, sample_rate=2e6)},
        {"channels": RicianChannels((1, 5))},
        {"channels": StoredChannels(Channels(H))},
        {"channels": StoredChannels(Channels(1j * H))},
    ]
    assert len({replace(POINT, **change).key(0) for change in changes}) == len(changes)


def test_stored_channels_are_taken_in_turn(tmp_path):
    stored = StoredChannels(Channels(np.arange(1, 4)[:, None, None] * np.ones((3, 4, 8), complex)))
    rows, _ = finish(replace(EXPERIMENT, points=(replace(POINT, channels=stored),), trials=4), tmp_path / "j")
    assert rows[0].mean == (1 + 2 + 3 + 1) / 4


def test_a_journal_cut_short_loses_only_its_last_line(tmp_path):
    path = tmp_path / "journal"
    rows, _ = finish(EXPERIMENT, path)
    path.write_bytes(path.read_bytes()[:-40])
    assert finish(EXPERIMENT, path) == (rows, 5)
    assert finish(EXPERIMENT, path) == (rows, 0)


JSON = st.recursive(
    st.none() | st.integers() | st.floats() | st.sampled_from(["0", "x"]),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["point", "trials", "0"]), inner)
    ),
    max_leaves=8,
)


@given(damage=st.binary(max_size=40) | JSON.map(lambda value: json.dumps(value).encode()))
def test_the_first_journal_format_opens_whatever_follows_it(tmp_path, damage):
    path = tmp_path / "journal"
    path.write_bytes(SAMPLE.read_bytes() + b"\n" + damage)
    assert Journal(path).trials("0123456789abcdef") == {3: {("ls", "nmse_db"): 0.25}}


def test_a_newer_or_foreign_journal_is_refused_and_left_alone(tmp_path):
    path = Path(shutil.copy(SAMPLE, tmp_path))
    for text, message in (
        (path.read_text().replace('"version": 1', '"version": 2'), "version 2"),
        ("x", "not a"),
    ):
        path.write_text(text)
        with pytest.raises(InputError, match=message):
            Journal(path)
        assert path.read_text() == text
    assert Journal(path, fresh=True).trials("0123456789abcdef") == {}


def test_the_mean_is_taken_before_the_decibels():
    mean, low, high, median = statistics(np.array([0.001, 0.01, 0.289]), NMSE)
    assert (mean, median) == pytest.approx((-10, -20))
    assert low < mean < high


def test_intervals_match_their_closed_forms():
    samples = np.random.default_rng(0).normal(5, 2, 400)
    mean, low, high, _ = statistics(samples, LINEAR)
    assert (mean - low, high - mean) == pytest.approx([1.96 * samples.std() / 20] * 2, rel=0.12)
    assert statistics(np.repeat([1.0, 0.0], [8, 2]), RATE)[:3] == pytest.approx(
        [0.8, 0.4902, 0.9433], abs=1e-4
    )
    assert statistics(np.ones(100), RATE)[:3] == pytest.approx([1, 100 / (100 + 1.96**2), 1], abs=1e-5)
    assert np.isnan(statistics(np.ones(1), NMSE)[1:3]).all()
