"""Writes a stored job and a stored result in the current format.

Run `python -m tests.dispatch.runtime.write_fixtures`.
The fixtures of a released format stand for users' data, so they are never written again.
"""

import json
from pathlib import Path
from unittest import mock

from qiskit.circuit.library import RZZGate
from qiskit.quantum_info import Operator, SparsePauliOp
from qiskit_aer.noise import coherent_unitary_error
from qiskit_ibm_runtime import RuntimeEncoder
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_gezne import EstimatorV2
from qiskit_gezne.dispatch.runtime import limits
from qiskit_gezne.planning.allocation.delivery import Delivery
from qiskit_gezne.records.formats import FORMAT
from tests.common import ising, laid_out, simulator, zne_of
from tests.standin import StandIn

from .workloads import PART_EXECUTIONS, PER_FACTOR, small_pub, steps, stored, submit, twirls

FIXTURES = Path(__file__).with_name("fixtures")


def _default_job() -> dict:
    """A job with a reference, and probes, whose twirls share circuits."""
    observable = SparsePauliOp(["ZZ", "XX", "XY"], [1, 0.02, 0.02])
    with (
        StandIn(FakeManilaV2()) as server,
        mock.patch.object(Delivery, "twirls_per_circuit", return_value=8),
    ):
        pub = laid_out(steps(count=3), [observable], server.backend(), initial_layout=[0, 1])
        job = EstimatorV2(server.backend(), {"seed": 1, "twirling": twirls(32, 16)}).run([pub])
        result = job.result()[0]
        values = {name: result.data[name].tolist() for name in PER_FACTOR}
        return {
            "job": stored(server, job)[0].record(),
            "values": values,
            "shots": zne_of(result)["reference"]["shots"],
        }


def _write_files(folder: Path) -> None:
    """What users save themselves: a record of rzz errors, and a job with its bits that checks its angles."""
    noisy = simulator({"rzz": coherent_unitary_error(Operator(RZZGate(0.05)))}, ("rz", "sx", "x", "rzz"))
    estimator, pubs = EstimatorV2(noisy, {"seed": 1, "default_shots": 2048}), [(ising(2, 3), ["IZ", "ZI"])]
    estimator.options.resilience.rzz_errors = errors = estimator.learn_rzz(pubs).result()
    errors.save(folder / "rzz_errors.json")
    estimator.run(pubs).save(folder / "job.npz")


def write_fixtures(folder: Path) -> None:
    """A job in two parts, its result, and the result's values as bare numbers."""
    with StandIn(FakeManilaV2()) as server, mock.patch.object(limits, "MAX_EXECUTIONS", 2 * PART_EXECUTIONS):
        job = submit(server.backend(), small_pub(server.backend()))
        result = job.result()
        contents = {
            "job": [part.record() for part in stored(server, job)],
            "result": result,
            "values": {name: result[0].data[name].tolist() for name in ("evs", *PER_FACTOR)},
        }
    contents["deliveries"] = {"SHARED": _default_job()}
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in contents.items():
        (folder / f"{name}.json").write_text(json.dumps(content, cls=RuntimeEncoder) + "\n")
    _write_files(folder)


if __name__ == "__main__":
    write_fixtures(FIXTURES / f"format_{FORMAT}")
