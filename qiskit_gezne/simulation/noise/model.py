"""A simulator's noise, looked up only for the instructions that a circuit uses."""

from collections.abc import Iterable
from functools import lru_cache
from itertools import product
from operator import is_
from typing import Any

import numpy as np
from qiskit.providers import BackendV2
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.transpiler import InstructionProperties, QubitProperties, Target, TransformationPass
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel
from qiskit_aer.noise.device import basic_device_gate_errors

from ...circuits.tape import STANDARD_GATES, Op
from ...circuits.timing import properties
from ...exceptions import InputError
from .channels import Channel, Relaxation, probe_relaxation, reported_relaxation


def noise_model_of(backend: BackendV2) -> NoiseModel | None:
    """The noise model in a simulator's options."""
    return getattr(backend.options, "noise_model", None)


class Noise:
    """The noise model in a backend's options, or else the one that Aer would make from its Target.

    Aer takes seconds to build the whole model of a large device, so that is made gate by gate, on demand.
    """

    def __init__(self, backend: BackendV2) -> None:
        self._backend = backend
        self._model = noise_model_of(backend)
        self._model_contents = _contents(self._model)
        from_target = self._model is None and not isinstance(backend, AerSimulator | BasicSimulator)
        self._target = backend.target if from_target else None
        # In these keys, None stands for all qubits. An error becomes a `Channel` when it is first used.
        self._errors: dict[tuple[str, tuple[int, ...] | None], Channel | dict[str, Any]] = {}
        self._confusions: dict[int | None, np.ndarray] = {}
        self._relaxations: dict[tuple[int, str], Relaxation] = {}
        if self._model is not None:
            for description in self._model.to_dict()["errors"]:
                self._add(description)

    def _add(self, description: dict[str, Any]) -> None:
        name = description["operations"][0]
        mixture = description.get("instructions", ())
        if any(step["name"] == "quantum_channel" for steps in mixture for step in steps):
            raise InputError(
                f"The noise model's error on '{name}' has a PauliLindbladError "
                "composed into it, which Aer cannot run. Add error.to_quantum_error() instead."
            )
        for qubits in description.get("gate_qubits") or [None]:
            if description["type"] != "roerror":
                self._errors[name, None if qubits is None else tuple(qubits)] = description
            elif qubits is None or len(qubits) == 1:  # Aer measures one qubit at a time
                self._confusions[None if qubits is None else qubits[0]] = np.array(
                    description["probabilities"]
                )

    def is_current(self) -> bool:
        """Whether the backend still has the noise that was read."""
        if self._target is not None and self._target is not self._backend.target:
            return False
        model = noise_model_of(self._backend)
        if model is not self._model:
            return False
        contents = _contents(model)
        kept = self._model_contents
        return len(contents) == len(kept) and all(map(is_, contents, kept, strict=True))

    def channel(self, op: Op) -> Channel | None:
        """The error that follows an instruction, or comes before a measurement."""
        if self._target is not None:
            return _reported_channel(op, self._target)
        for key in ((error_name(op), op.qubits), (error_name(op), None)):
            if key in self._errors:
                error = self._errors[key]
                if not isinstance(error, Channel):
                    error = self._errors[key] = Channel(error, len(op.qubits))
                return error
        return None

    def confusion(self, qubit: int) -> np.ndarray:
        """The chance of each reading (column) for each true bit (row)."""
        if self._target is not None:
            error = properties(Op("measure", (qubit,)), self._target).error or 0.0
            return np.array([[1 - error, error], [error, 1 - error]])
        return self._confusions.get(qubit, self._confusions.get(None, np.eye(2)))

    def relaxations(self, qubits: Iterable[int], units: Iterable[str]) -> dict[tuple[int, str], Relaxation]:
        """How each qubit relaxes in delays of each unit."""
        keys = list(product(qubits, set(units)))
        if self._target is not None:
            return {key: reported_relaxation(self._target, *key) for key in keys}
        passes = [item for item in self._model_contents if isinstance(item, TransformationPass)]
        for key in set(keys).difference(self._relaxations):
            self._relaxations[key] = probe_relaxation(passes, *key)
        return {key: self._relaxations[key] for key in keys}


def error_name(op: Op) -> str:
    """The name under which Aer looks up an instruction's error: that of a labelled gate is its label."""
    return op.label if op.label and op.is_gate else op.name


def _contents(model: NoiseModel | None) -> list[Any]:
    """All objects in a model's dicts, lists and sets.

    Adding an error adds or replaces some, so comparing them finds an edit. `to_dict` would take seconds.
    """
    contents = []
    pending = list(vars(model).values()) if model else []
    while pending:
        item = pending.pop()
        if isinstance(item, dict):
            pending += [*item, *item.values()]
        elif isinstance(item, list | set):
            pending += item
        else:
            contents.append(item)
    return contents


def _reported_channel(op: Op, target: Target) -> Channel | None:
    """The error that Aer would give an instruction, from what the Target reports of it and of its qubits."""
    if op.name not in STANDARD_GATES or op.name in ("measure", "delay") or error_name(op) != op.name:
        return None
    reported = properties(op, target)
    if not (reported.error or reported.duration):
        return None
    lifetimes = []
    for qubit in op.qubits:
        qubit_properties = target.qubit_properties[qubit] if target.qubit_properties else None
        lifetimes.append((getattr(qubit_properties, "t1", None), getattr(qubit_properties, "t2", None)))
    return _build_channel(op.name, reported.error, reported.duration, tuple(lifetimes))


@lru_cache(maxsize=4096)  # keyed by the reported numbers, so an edited Target is seen
def _build_channel(
    name: str,
    error: float | None,
    duration: float | None,
    lifetimes: tuple[tuple[float | None, float | None], ...],
) -> Channel | None:
    """Have Aer build the error, for a Target of this one gate. `lifetimes` are each qubit's T1 and T2."""
    width = len(lifetimes)
    target = Target(num_qubits=width, qubit_properties=[QubitProperties(t1, t2) for t1, t2 in lifetimes])
    target.add_instruction(
        STANDARD_GATES[name], {tuple(range(width)): InstructionProperties(duration, error)}
    )
    for _, _, gate_error in basic_device_gate_errors(target=target):
        if not gate_error.ideal():
            return Channel(gate_error.to_dict(), width)
    return None
