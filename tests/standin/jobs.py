"""The stand-in's devices, and its jobs from submission to result."""

import json
import secrets
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path

import numpy as np
from ibm_quantum_schemas.common import CompressedTensorModel
from ibm_quantum_schemas.executor import version_2_0 as schema
from qiskit_ibm_runtime.quantum_program.converters import quantum_program_from_2_0

from .simulation import Simulator, random_bits
from .validation import Limits, Refusal, executions, validate

QUEUED, COMPLETED, CANCELLED = ({"status": status} for status in ("Queued", "Completed", "Cancelled"))
FAILED = {"status": "Failed", "reason": "The control system lost its clock.", "reason_code": 9999}
RAN_TOO_LONG = {"status": "Cancelled", "reason": "RAN TOO LONG", "reason_code": 1305}
TOO_LARGE = {
    "status": "Failed",
    "reason": "The size of the job exceeds the memory limits.",
    "reason_code": 6073,
}
SECONDS_PER_EXECUTION = 250e-6


def _now() -> str:
    return datetime.now(UTC).isoformat().replace("+00:00", "Z")


class Device:
    """A fake backend's snapshot, served as `ibm_<city>`, and as `mock_<city>` for dry runs."""

    def __init__(self, fake) -> None:
        self.fake, self.city = fake, fake.name.removeprefix("fake_")
        self.configuration = json.loads(Path(fake.dirname, fake.conf_filename).read_text())
        self.properties = Path(fake.dirname, fake.props_filename).read_text()
        gates = self.configuration["gates"]
        for name, like in (("rzz", "cz"), ("rx", "sx")):  # for a fake that was given fractional gates
            if name in fake.target and name not in self.configuration["basis_gates"]:
                gates.append(next(gate for gate in gates if gate["name"] == like) | {"name": name})
                for listed in ("basis_gates", "supported_instructions"):
                    self.configuration[listed].append(name)

    @cached_property
    def simulator(self) -> Simulator:
        return Simulator(self.fake.target)


class StoredJob:
    """One job. `request` is the body that the client posted, and `result` the text that it is sent back."""

    def __init__(self, request: dict, size: int = 0) -> None:
        self.id, self.request, self.size = secrets.token_hex(10), request, size
        self.state, self.result, self.seconds = QUEUED, "", 0.0
        self.timestamps = {"created": _now()}

    @property
    def queued(self) -> bool:
        return self.state == QUEUED

    @property
    def tags(self) -> list[str]:
        return self.request.get("tags", [])

    @cached_property
    def _model(self) -> schema.ParamsModel:
        return schema.ParamsModel.model_validate(self.request["params"])

    @cached_property
    def program(self):
        """The `QuantumProgram` as it arrived."""
        return quantum_program_from_2_0(self._model)[0]

    def end(self, state: dict) -> None:
        self.state, self.timestamps["finished"] = state, _now()

    def run(self, device: Device, limits: Limits, rng: np.random.Generator) -> None:
        """Validate the program, sample it and charge for it."""
        self.timestamps["running"] = _now()
        try:
            loops = validate(self.program, device.fake.target, limits)
        except Refusal as refusal:
            return self.end({"status": "Failed", "reason": str(refusal), "reason_code": refusal.code})
        if self.request["backend"].startswith("mock_"):
            return self._complete(random_bits(self.program, rng), loops)
        needed = SECONDS_PER_EXECUTION * executions(self.program)
        self.seconds = min(needed, limits.seconds, self.request.get("cost", needed))
        if self.seconds < needed:
            return self.end(RAN_TOO_LONG)
        return self._complete(device.simulator.run(self.program, rng), loops)

    def _complete(self, items: list[dict[str, np.ndarray]], loops: list[np.ndarray]) -> None:
        timing = {"timing": "", "circuit_duration": 1} if self._model.options.scheduler_timing else None
        spans = []
        for loop, ends in zip(loops, np.cumsum(loops, axis=0).tolist(), strict=True):
            parts = [
                {
                    "idx_item": index,
                    "size": size,
                    "permutation": list(range(len(self.program.items[index].shape))),
                    "element_range": (ends[index] - size, ends[index], 1),
                }
                for index, size in enumerate(loop.tolist())
                if size
            ]
            spans.append({"start": self.timestamps["running"], "stop": _now(), "parts": parts})
        self.result = schema.QuantumProgramResultModel(
            data=[
                {
                    "results": {
                        name: CompressedTensorModel.from_numpy(bits) for name, bits in arrays.items()
                    },
                    "metadata": {"scheduler_timing": timing},
                }
                for arrays in items
            ],
            metadata={"chunk_timing": spans},
            passthrough_data=self._model.quantum_program.passthrough_data,
            semantic_role=self._model.quantum_program.semantic_role,
        ).model_dump_json()
        self.end(COMPLETED)

    def describe(self, with_params: bool) -> dict:
        hidden = () if with_params and not self.request.get("private") else ("params",)
        return {key: value for key, value in self.request.items() if key not in hidden} | {
            "id": self.id,
            "program": {"id": self.request["program_id"]},
            "created": self.timestamps["created"],
            "state": self.state,
            "estimated_running_time_seconds": self.seconds,
        }

    def record(self) -> dict:
        """What the service keeps of a finished job."""
        return {"id": self.id, "request": self.request, "result": self.result}

    def read_result(self) -> str:
        """The result, which a private job then forgets."""
        result = self.result
        if self.request.get("private"):
            self.result = ""
        return result

    def metrics(self) -> dict:
        status = "pending" if self.queued else "complete"
        return {
            "timestamps": self.timestamps,
            "usage": {"qpu_charge_time_seconds": self.seconds, "value": 2 * self.seconds, "status": status},
        }
