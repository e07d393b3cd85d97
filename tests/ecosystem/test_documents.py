"""The code in the README, the manual, the docstrings and the examples runs."""

import doctest
import importlib
import pkgutil
import re
import runpy
import sys
from pathlib import Path

import pytest

import qiskit_gezne

ROOT = Path(__file__).parents[2]
# These need a service, and run with the stand-in's tests.
ELSEWHERE = ("runtime.md", "session_recovery.py", "session_top_up.py")
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
MODULES = [each.name for each in pkgutil.walk_packages(qiskit_gezne.__path__, "qiskit_gezne.")]


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["example"])


def code_of(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if p.name not in ELSEWHERE and code_of(p)], ids=lambda p: p.name
)
def test_code_in_pages(page):
    namespace = {"__name__": "__main__"}
    for block in code_of(page):
        exec(compile(block, str(page), "exec"), namespace)


def test_links_lead_somewhere():
    links = [
        (page, link)
        for page in PAGES
        for link in re.findall(r"\]\((?!http|#)([^)#\s]+)", page.read_text("utf-8"))
    ]
    assert links
    assert [(page.name, link) for page, link in links if not (page.parent / link).exists()] == []


def test_examples_in_docstrings():
    outcomes = {name: doctest.testmod(importlib.import_module(name)) for name in MODULES}
    assert sum(outcome.attempted for outcome in outcomes.values()) > 0
    assert [name for name, outcome in outcomes.items() if outcome.failed] == []


def example(name):
    return runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")


def test_quickstart():
    found = example("quickstart")
    before, after = (abs(found[name] - found["ideal"]).mean() for name in ("measured", "mitigated"))
    assert after < before / 3


def test_ising_dynamics():
    found = example("ising_dynamics")
    before, after = (abs(found[name] - found["ideal"]).mean() for name in ("measured", "mitigated"))
    assert after < before / 2
    assert Path("ising_dynamics.png").stat().st_size


def test_vqe_h2(capsys):
    example("vqe_h2")
    exact, before, after = (float(line.split()[1]) for line in capsys.readouterr().out.splitlines())
    assert abs(after - exact) < abs(before - exact) / 2


def test_grover():
    found = example("grover")
    assert abs(found["after"].evs - found["ideal"]) < abs(found["before"].evs - found["ideal"])


def test_the_check_for_a_device_simulates_by_default_and_asks_nothing(monkeypatch):
    monkeypatch.setattr(sys, "argv", ["example", "--shots", "64"])
    monkeypatch.setattr("builtins.input", pytest.fail)
    example("check_on_device")
    report = Path("gezne_report.md").read_text(encoding="utf-8")
    assert "fake_manila, simulated" in report
    assert re.findall(r"^- (\w+): RMS error", report, re.MULTILINE) == ["gezne", "Runtime"]


def test_own_pipeline():
    found = example("own_pipeline")
    assert abs(found["fit"].value - found["ideal"]) < abs(found["values"][0] - found["ideal"]) / 2
