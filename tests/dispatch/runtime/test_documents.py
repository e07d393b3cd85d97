"""The page on Runtime and the examples that need a service, run against the stand-in."""

import io
import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
import qiskit_ibm_runtime

from qiskit_gezne import EstimatorV2
from tests.common import assert_within, ideal
from tests.standin import FAILED, Fault
from tests.standin.connection import INSTANCE
from tests.standin.validation import executions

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


@pytest.fixture
def check_on_device(monkeypatch, tmp_path):
    """Runs the example with this typed at its question, and gives the report."""

    def run(*arguments, typed=""):
        monkeypatch.setattr(sys, "argv", ["check_on_device.py", *arguments])
        monkeypatch.setattr(sys, "stdin", io.StringIO(typed))
        runpy.run_path(str(ROOT / "examples" / "check_on_device.py"), run_name="__main__")
        return Path("gezne_report.md").read_text(encoding="utf-8")

    monkeypatch.chdir(tmp_path)
    return run


@pytest.mark.parametrize("typed", ["", "\n", "no\n"])
def test_the_check_spends_nothing_without_a_yes(server, check_on_device, typed):
    with pytest.raises(SystemExit, match="Nothing was submitted"):
        check_on_device("ibm_manila", typed=typed)
    assert not server.jobs
    assert not server.sessions


def test_the_check_refuses_shots_that_would_run_into_its_time_limit(server, check_on_device):
    with pytest.raises(SystemExit, match="nothing was run"):
        check_on_device("ibm_manila", "--shots", "8192", typed="yes\n")
    assert not server.jobs


def test_the_checks_price_covers_equal_shots_of_both_and_failures_are_reported(
    server, check_on_device, capsys
):
    server.limits.executions = 0  # both jobs fail, which spares simulating them
    report = check_on_device("ibm_manila", typed="yes\n")
    price = float(re.search(r"about (\S+) s of device time", capsys.readouterr().out)[1])
    ours, theirs = server.jobs.values()
    assert executions(ours.program) == executions(theirs.program) == (7 * 3 + 1) * 2048
    # IBM charges 2 s a job, and for each shot the repetition delay and the circuit, here some 30 µs.
    delays = 2 * executions(ours.program) * server.backend().default_rep_delay
    assert 4 + delays < price < 4 + 1.2 * delays
    assert price < ours.request["cost"] + theirs.request["cost"] < 60
    assert report.count("failed with RuntimeJobFailureError") == 2
    assert not any(job.id in report for job in (ours, theirs))


def test_the_checks_report_has_both_estimates_and_nothing_of_the_account(server, check_on_device):
    report = check_on_device("ibm_manila", "--shots", "256", typed="yes\n")
    assert "ibm_manila, a device" in report
    rows = re.findall(r"^\| [\w .]+ \| (\S+) \| (\S+) ± (\S+) \| \S+ ± ", report, re.MULTILINE)
    expected, values, stds = np.array(rows, dtype=float).T
    assert len(values) == 17
    assert re.search(r"charged \S+ s, quoted \S+ s", report) and "shot loops of job 1: " in report
    assert_within(values, stds, expected)
    private = ["not-a-real-token", INSTANCE, "crn:", "standin", "127.0.0.1", *server.jobs, *server.sessions]
    assert [text for text in private if text in report] == []

    assert check_on_device("--jobs", *server.jobs) == report
    assert len(server.jobs) == 2


def test_the_tutorials_submission_runs(service, monkeypatch):
    """With a small experiment in place of the cells that the manual's build runs."""
    page = (ROOT / "docs" / "tutorials" / "wide_experiment.md").read_text(encoding="utf-8")
    monkeypatch.setattr(service, "least_busy", lambda min_num_qubits: service.backend("ibm_manila"))
    names = {"width": 2, "EstimatorV2": EstimatorV2, "pubs_for": lambda device: [small_pub(device)]}
    for block in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(block, names)
    data = names["result"].data
    assert_within(data.evs, data.stds, ideal(steps(), ["IZ", "ZZ", "XY"]))
