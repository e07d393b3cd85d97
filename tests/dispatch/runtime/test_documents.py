"""The page on Runtime and the session example, run against the stand-in."""

import re
import runpy
import sys
from pathlib import Path

import pytest
import qiskit_ibm_runtime

from qiskit_gezne import EstimatorV2
from tests.common import assert_within, ideal
from tests.standin import FAILED, Fault

from .workloads import small_pub, steps

ROOT = Path(__file__).parents[3]


@pytest.fixture(autouse=True)
def saved_account(service, monkeypatch):
    monkeypatch.setattr(qiskit_ibm_runtime, "QiskitRuntimeService", lambda: service)


def test_the_page_runs(server):
    page, names = (ROOT / "docs" / "runtime.md").read_text(encoding="utf-8"), {}
    for block in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(block, names)
    data = names["result"][0].data
    assert abs(data.evs - ideal(names["circuit"], "ZZ")) < 4.5 * data.stds
    assert sorted(each["mode"] for each in server.sessions.values()) == ["batch", "dedicated"]


@pytest.fixture
def example(monkeypatch, capsys, tmp_path):
    """Runs the example, checks its value against the exact one, and gives what it printed."""

    def run(*arguments, name="session_recovery.py"):
        monkeypatch.setattr(sys, "argv", [name, *arguments])
        runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")
        printed = capsys.readouterr().out
        value, std, exact = map(float, re.search(r"mitigated +(\S+) ± (\S+)\nexact +(\S+)", printed).groups())
        assert abs(value - exact) < 4.5 * std < 0.5
        return printed

    monkeypatch.chdir(tmp_path)
    return run


def test_the_example_simulates_without_a_device_name(server, example):
    example()
    assert not server.jobs


def test_the_example_recovers_from_a_crash_and_a_failure(server, example):
    server.faults.append(Fault(r"GET /jobs/\w+", 400))
    with pytest.raises(qiskit_ibm_runtime.IBMError):
        example("ibm_manila")
    (first,) = server.jobs.values()
    assert first.request["session_id"] in server.sessions
    first.end(FAILED)
    printed = example("ibm_manila")
    assert "Loading the job" in printed
    assert FAILED["reason"] in printed
    assert [each.state["status"] for each in server.jobs.values()] == ["Failed", "Completed"]


def test_the_top_up_example_adds_rounds_in_one_session_until_the_error_is_reached(server, example):
    printed = example("ibm_manila", "--error", "0.06", name="session_top_up.py")
    *earlier, last = map(float, re.findall(r"^round .* ± (\S+)$", printed, re.MULTILINE))
    assert min(earlier) >= 0.06 >= last
    assert len(server.jobs) == len(earlier) + 1
    assert len({job.request["session_id"] for job in server.jobs.values()}) == 1


def test_the_tutorials_submission_runs(service, monkeypatch):
    """With a small experiment in place of the cells that the manual's build runs."""
    page = (ROOT / "docs" / "tutorials" / "wide_experiment.md").read_text(encoding="utf-8")
    monkeypatch.setattr(service, "least_busy", lambda min_num_qubits: service.backend("ibm_manila"))
    names = {"width": 2, "EstimatorV2": EstimatorV2, "pubs_for": lambda device: [small_pub(device)]}
    for block in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(block, names)
    data = names["result"].data
    assert_within(data.evs, data.stds, ideal(steps(), ["IZ", "ZZ", "XY"]))
