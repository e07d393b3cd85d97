"""One problem on one draw of a scheduled device, by this package or by Runtime, saved for later calls."""

import json
import logging
from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np
import qiskit_ibm_runtime

import qiskit_gezne
from tests.standin import StandIn

from .accuracy_cases import Problem
from .code_version import seed_of

Record = dict[str, np.ndarray]


def saved(path: Path, run: Callable[[int], Record]) -> Record:
    """The record at `path`, made first by `run(seed)` if it is not there. The seed comes from the name."""
    if not path.exists():
        record = run(seed_of(f"{path.parent.name} {path.stem}"))
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps({name: np.asarray(values).tolist() for name, values in record.items()}))
    return {name: np.array(values) for name, values in json.loads(path.read_text()).items()}


def run_ours(task: Problem, flaws: dict, seed: int, **options) -> Record:
    """Errors, error bars and what ran. `flaws` are options of the scheduled device."""
    simulator = {"scheduled_device": {"enable": True} | flaws} | options.pop("simulator", {})
    estimator = qiskit_gezne.EstimatorV2(task.backend, {"seed": seed, "simulator": simulator} | options)
    result = estimator.run([(task.circuit, task.observables)]).result()[0]
    zne = result.metadata["resilience"]["zne"]
    return {
        "errors": result.data.evs - task.ideal,
        "stds": result.data.stds,
        "sound": zne["diagnoses"] == "sound",
        "outliers": (zne["sources"] or {"outliers": []})["outliers"],
    }


def run_runtime(task: Problem, flaws: dict, **options) -> Record:
    """Runtime's level 2 through IBM's client. Its twirls cannot be seeded."""
    server = server_for(task.backend, wanted=task.circuit.layout.final_index_layout(), **flaws)
    estimator = qiskit_ibm_runtime.EstimatorV2(server.backend(), {"resilience_level": 2} | options)
    data = estimator.run([(task.circuit, task.observables)]).result()[0].data
    return {"errors": data.evs - task.ideal, "stds": data.stds}


def server_for(backend, **flaws) -> StandIn:
    """A stand-in for IBM's service that has no jobs yet, and runs them on this scheduled device."""
    server = _server(backend)
    server.reset()
    server.schedule(**flaws)
    return server


def runtime_seconds(server: StandIn, job) -> float:
    """What one of Runtime's jobs costs, by the rule that this package prices its own with."""
    backend, program = server.backend(), server.jobs[job.job_id()].program
    between = backend.default_rep_delay + backend.target["reset"][(0,)].duration + 3.6e-6
    each = (
        item.size() * (item.circuit.estimate_duration(backend.target) + between) for item in program.items
    )
    return 2 + program.shots * sum(each)


@cache
def _server(backend) -> StandIn:
    logging.disable(logging.WARNING)
    return StandIn(backend).__enter__()


def typical_error(by_family: dict[str, list[Record]]) -> float:
    """The geometric mean, over families, of the mean absolute error."""
    means = [np.mean([abs(record["errors"]).mean() for record in records]) for records in by_family.values()]
    return float(np.exp(np.mean(np.log(means))))


def rms_pull(by_family: dict[str, list[Record]]) -> float:
    """The RMS of error over std, which is 1 for error bars of the right size."""
    pulls = [record["errors"] / record["stds"] for records in by_family.values() for record in records]
    return float(np.sqrt(np.mean(np.concatenate(pulls) ** 2)))
