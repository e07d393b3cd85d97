"""The service's limits on a job, as IBM's guides give them, and the user's limit on its time."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit

from ...exceptions import InputError
from ...planning.experiment import Work
from .label import is_label

MAX_EXECUTIONS = 10_000_000
MAX_PAYLOAD_BYTES = 50_000_000
MAX_SECONDS = 3 * 3600
MAX_CONTROL_INSTRUCTIONS = 26_800_000  # per qubit
MAX_TWO_QUBIT_GATES = 5_000_000  # per circuit
_CONTROL_INSTRUCTIONS = {"barrier": 0, "rz": 1, "delay": 1, "measure": 10, "reset": 17}
_PER_PULSE, _PER_ENTANGLER, _PER_CIRCUIT = 2, 5, 50
MAX_TAGS = 8
SECONDS_TO_LOAD = 2  # roughly what each job is charged before its first shot


def control_instructions(circuit: QuantumCircuit) -> int:
    """What the circuit counts towards `MAX_CONTROL_INSTRUCTIONS` on its busiest qubit."""
    load: Counter[Any] = Counter()
    for (name, qubits), count in Counter((each.name, each.qubits) for each in circuit.data).items():
        weight = _CONTROL_INSTRUCTIONS.get(name, _PER_PULSE if len(qubits) == 1 else _PER_ENTANGLER)
        load.update(dict.fromkeys(qubits, weight * count))
    return max(load.values()) + _PER_CIRCUIT


def check_circuit_sizes(work: Work) -> None:
    """Refuse a circuit with more two-qubit gates than the service takes."""
    for experiment in work.experiments:
        tape = experiment.circuit.tape
        entangling = np.array([op.is_gate and len(op.qubits) == 2 for op in tape.table], dtype=bool)
        if (count := entangling[tape.ops].sum() * max(experiment.noise_factors)) > MAX_TWO_QUBIT_GATES:
            raise InputError(
                f"A circuit may hold {MAX_TWO_QUBIT_GATES:,} two-qubit gates, but pub {experiment.index} has "
                f"{count:,.0f} when folded. Use smaller noise factors."
            )


def check_tags(tags: Sequence[str]) -> None:
    """Refuse tags that leave no room for the label."""
    if (count := sum(not is_label(tag) for tag in tags)) >= MAX_TAGS:
        raise InputError(
            f"environment.job_tags may hold {MAX_TAGS - 1} tags, but has {count}. The service allows "
            f"{MAX_TAGS}, and the parts of a job need one to find each other. Drop or join some."
        )


def check_rep_delay(seconds: float | None, backend: Any) -> None:
    """Refuse a repetition delay that the device does not offer."""
    if seconds is None:
        return
    configuration = backend.configuration()
    if not getattr(configuration, "dynamic_reprate_enabled", True):
        raise InputError(f"{backend.name} has a fixed repetition delay. Leave execution.rep_delay unset.")
    low, high = getattr(configuration, "rep_delay_range", None) or (0, math.inf)
    if not low * (1 - 1e-9) <= seconds <= high * (1 + 1e-9):  # the range was converted from microseconds
        raise InputError(
            f"execution.rep_delay must lie between {low:g} and {high:g} seconds on {backend.name}, "
            f"but is {seconds:g}. The unit is seconds: write 250e-6 for 250 µs."
        )


def time_limit(options: Any) -> int | None:
    """`max_execution_time`, from either of the places where Runtime's options take it."""
    return options.max_execution_time or options.environment.max_execution_time


def share_time_limit(limit: int | None, seconds: Sequence[float]) -> Sequence[int | None]:
    """A limit for each part, from its estimated `seconds`, such that the whole job keeps to `limit`."""
    if limit is None or not seconds:
        return [None] * len(seconds)
    charged = np.add(seconds, SECONDS_TO_LOAD)
    least = np.ceil(charged).astype(int)
    if least.sum() > limit:
        raise InputError(
            f"max_execution_time is {limit} s, but loading and shots take about {least.sum()} s, so the job "
            "would be charged for and then cancelled. Raise the limit or ask for less precision."
        )
    weights = np.cumsum(charged)
    spare = [math.floor((limit - least.sum()) * share) for share in weights / weights[-1]]
    return (least + np.diff(spare, prepend=0)).tolist()
