"""The manual's links lead somewhere, and its library examples run."""

import re
from pathlib import Path

import numpy as np
import pytest

import dpmimo
from dpmimo.estimators import methods

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def anchors(page):
    titles = re.findall(r"^#+ (.+)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


def run_examples(name):
    names = {"__name__": __name__}
    for code in re.findall(
        r"```python\n(.*?)```", (ROOT / "docs" / name).read_text(encoding="utf-8"), re.DOTALL
    ):
        exec(compile(code, name, "exec"), names)
    return names


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


def test_the_python_page_runs_and_names_the_whole_interface():
    estimate = run_examples("python.md")["estimate"]
    np.testing.assert_allclose(sorted(estimate.doppler), [-80, 0, 50, 120], atol=15)
    text = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
    assert [name for name in dpmimo.__all__ if not re.search(rf"`(dpmimo\.)?{name}\b", text)] == []


def test_the_new_estimator_and_array_of_the_architecture_page_work(monkeypatch):
    names = run_examples("architecture.md")
    monkeypatch.setattr(methods, "_CLASSES", (names["Peaks"], *methods._CLASSES))
    monkeypatch.setattr(methods, "METHODS", ("peaks", *methods.METHODS))
    link = dpmimo.Link(names["Cross"](3), dpmimo.ULA(1), dpmimo.OrthogonalPilot())
    paths = dpmimo.Paths([[0.3, -0.2]], [[0, 0]], [np.eye(2)])
    for method in ("peaks", "ml"):
        estimate = dpmimo.Estimator(link, method).estimate(*dpmimo.observe(link, paths.channel(link), 20, 0))
        np.testing.assert_allclose(estimate.paths.departure, paths.departure, atol=0.02)
