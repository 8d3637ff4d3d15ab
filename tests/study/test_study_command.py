"""`gr-dpmimo study`, as a user runs it."""

import csv
import os
import signal
import subprocess

import pytest

from dpmimo.cli.main import main
from dpmimo.plots.study import draw_experiment
from dpmimo.study import paper
from dpmimo.study.scoring import BOUND
from dpmimo.study.study_file import load_study
from dpmimo.study.summary import Row
from support.dask_cluster import python_process, running_cluster, wait_until

STUDY = r"""
title = 'Costs $5 or $\nonsense'
methods = ["unitary-esprit", "ls"]
assumed_paths = "known"
trials = 200
link.tx = {array = "ura", columns = 4, rows = 4}
link.rx = {array = "ula", elements = 2}
link.pilot = {kind = "orthogonal"}
sweep = {quantity = "snr_db", values = [0, 20]}
"""


def errors(table):
    """The rows of a table that do not depend on the machine's speed."""
    with open(table, newline="") as file:
        return [row for row in csv.DictReader(file) if row["metric"] != "seconds"]


def batches_in(folder):
    journal = folder / "mine.trials.jsonl"
    return journal.read_bytes().count(b"\n") if journal.exists() else 0


@pytest.fixture(scope="module")
def study_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("study") / "mine.toml"
    path.write_text(STUDY)
    return path


@pytest.fixture(scope="module")
def undisturbed(study_file):
    assert main(["study", str(study_file), "--workers", "0", "--out", str(study_file.parent)]) == 0
    return errors(study_file.with_suffix(".csv"))


def test_a_study_writes_its_table_and_figures(study_file, undisturbed):
    assert list(undisturbed[0]) == ["snr_db", "curve", "metric", "trials", "mean", "low", "high", "median"]
    assert len(undisturbed) == 6
    assert all(float(row["low"]) < float(row["mean"]) < float(row["high"]) for row in undisturbed)
    assert study_file.with_suffix(".png").read_bytes().startswith(b"\x89PNG")
    assert b"/Type3" not in study_file.with_suffix(".pdf").read_bytes()


def test_a_figure_shows_each_rows_mean_in_its_metrics_panel(study_file):
    rows = [Row(x, "ls", "nmse_db", 9, -x, -x - 1, -x + 1, 0) for x in (0, 20)]
    accuracy, speed = draw_experiment(
        load_study(study_file), [*rows, Row(0, "ls", "seconds", 9, 2, 1, 3, 0)]
    ).axes[:2]
    assert [line.get_xydata().tolist() for line in accuracy.lines] == [[[0, 0], [20, -20]]]
    assert [line.get_xydata().tolist() for line in speed.lines] == [[[0, 2]]]


def test_a_soaring_bound_does_not_flatten_the_methods_curves(study_file):
    means = (("ls", 0, -3), ("ls", 20, -20), (BOUND, 0, 60), (BOUND, 20, -25))
    rows = [Row(x, curve, "nmse_db", 9, mean, mean - 1, mean + 1, 0) for curve, x, mean in means]
    low, high = draw_experiment(load_study(study_file), rows).axes[0].get_ylim()
    assert -30 < low < -26 and high == 5


def test_killing_one_of_two_workers_changes_nothing(study_file, undisturbed, tmp_path):
    pytest.importorskip("distributed")
    with running_cluster(tmp_path, workers=2) as cluster:
        words = ("-m", "dpmimo", "study", study_file, "--out", tmp_path, "--scheduler", cluster.address)
        with python_process(*words, stdout=subprocess.DEVNULL) as command:
            wait_until(lambda: batches_in(tmp_path) >= 2)
            command.send_signal(signal.SIGSTOP)  # so that the run cannot end before the worker does
            assert batches_in(tmp_path) < 40
            cluster.workers[0].kill()
            command.send_signal(signal.SIGCONT)
            assert command.wait(timeout=240) == 0
    assert errors(tmp_path / "mine.csv") == undisturbed


def test_after_ctrl_c_a_study_goes_on_where_it_stopped(study_file, undisturbed, tmp_path, capsys):
    pytest.importorskip("distributed")
    words = ["study", str(study_file), "--out", str(tmp_path)]
    options = {"stderr": subprocess.PIPE, "text": True, "start_new_session": True}
    with python_process("-m", "dpmimo", *words, "--workers", 1, **options) as command:
        wait_until(lambda: batches_in(tmp_path) >= 2)
        os.killpg(command.pid, signal.SIGINT)  # as a terminal sends it: to the workers too
        complaints = command.communicate(timeout=120)[1]
    assert command.returncode == 130 and "Traceback" not in complaints
    assert 2 <= batches_in(tmp_path) < 40
    assert main([*words, "--workers", "0"]) == 0
    assert "of 400 trials are already finished" in capsys.readouterr().err
    assert batches_in(tmp_path) == 40
    assert errors(tmp_path / "mine.csv") == undisturbed


def test_the_papers_experiments_have_its_settings():
    (snr,), (size,), (paths,) = (paper.EXPERIMENTS[name]() for name in ("snr", "array-size", "paths"))
    assert {(one.trials, one.notes) for one in (snr, size, paths)} == {(500, ())}
    assert {(point.link.rx.ports, point.link.tx.ports, point.link.slots) for point in snr.points} == {
        (4, 64, 64)
    }
    assert [(point.value, point.measure.snr_db) for point in size.points] == [(2**n, 10) for n in range(3, 8)]
    assert [point.channels.paths for point in paths.points] == [(count, count) for count in range(1, 7)]
    assert paths.points[0].link.pilot_matrix.shape == (128, 16)
    assert [dict(one.panels[0].limits) for one in paper.EXPERIMENTS["recovery"]()] == [
        {"Theorem 6 (ctd)": 8, "as many unknowns as data": 17},
        {"Theorem 3": 7, "Theorem 4": 32},
    ]


def test_the_default_is_every_experiment_with_every_method(tmp_path):
    assert main(["study", "--trials", "1", "--workers", "0", "--out", str(tmp_path)]) == 0
    tables = {table.stem: errors(table) for table in tmp_path.glob("*.csv")}
    assert set(tables) == {
        "snr",
        "array-size",
        "paths",
        "pilot-length",
        "recovery-frugal",
        "recovery-orthogonal",
    }
    told = {
        f"{method}, {k}"
        for method in ("parafac", "imdf", "unitary-esprit", "cs")
        for k in ("K known", "K = 6")
    }
    smallest = {row["curve"] for row in tables["array-size"] if row["tx_size"] == "8"}
    assert smallest == {*told, "ml, K found", "ls", BOUND}
    exact = {(row["curve"], row["paths"]) for row in tables["recovery-orthogonal"] if float(row["mean"]) == 1}
    assert {("imdf, K known", "32"), ("parafac, K known", "12")} <= exact


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["pathz"], "did you mean 'paths'"),
        (["absent.toml"], "no such file"),
        (["snr", "--trials", "0"], "--trials"),
        (["snr", "--quick", "--trials", "5"], "not allowed with"),
        (["snr", "--workers", "-1"], "number of workers"),
        (["snr", "--link", "x.toml"], "a study file names its own"),
        (["feedback", "--channel", "x.npz"], "needs --link"),
        (["snr", "snr.toml"], "the same name"),
        (["snr", "--out", "snr.toml"], "not a folder"),
    ],
)
def test_bad_input_exits_2_with_one_line(words, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "snr.toml").write_text(STUDY)
    assert main(["study", *words]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
