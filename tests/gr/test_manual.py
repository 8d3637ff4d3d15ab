"""The examples in the manual's first pages, run as they stand."""

import re
import runpy
from pathlib import Path

import numpy as np

import dpmimo
from support.disk import command

DOCS = Path(__file__).parents[2] / "docs"


def listings(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text(encoding="utf-8"), re.DOTALL)


def test_the_first_simulation_can_be_followed(tmp_path, monkeypatch, capsys):
    page = "first-simulation.md"
    monkeypatch.chdir(tmp_path)
    Path("lab.toml").write_text(listings(page, "toml")[0])
    Path("channel.py").write_text(listings(page, "python")[0])
    for line in "".join(listings(page, "sh")).splitlines():
        words = line.split()[1:]
        if words[0] == "python":
            runpy.run_path(words[1])
        elif words[0] != "grc":
            done = command(capsys, *words)
            assert done.code == 0, done
    departure = dpmimo.load_results("result.npz").columns["departure"][:, 0]
    np.testing.assert_allclose(dpmimo.azimuth_elevation(departure), [[20, -5]] * 10, atol=1)


def test_the_flowgraph_in_python_runs(capsys):
    names = {}
    exec(listings("blocks.md", "python")[0], names)
    assert capsys.readouterr().out.startswith("ok (8, 128)")
    assert names["store"].num_messages() == 5
