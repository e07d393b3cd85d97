"""Writes a stored job and a stored result in the current format.

Run `python -m tests.dispatch.runtime.write_fixtures`.
The fixtures of a released format stand for users' data, so they are never written again.
"""

import json
from pathlib import Path
from unittest import mock

from qiskit_ibm_runtime import RuntimeEncoder
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_gezne.dispatch.runtime import limits
from qiskit_gezne.planning.stored import FORMAT
from tests.standin import StandIn

from .workloads import PART_EXECUTIONS, PER_FACTOR, small_pub, stored, submit

FIXTURES = Path(__file__).with_name("fixtures")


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
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in contents.items():
        (folder / f"{name}.json").write_text(json.dumps(content, cls=RuntimeEncoder) + "\n")


if __name__ == "__main__":
    write_fixtures(FIXTURES / f"format_{FORMAT}")
