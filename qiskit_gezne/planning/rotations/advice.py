"""What a circuit would gain from rzz gates, for the plan to say."""

import math
from collections import Counter
from functools import cache

import numpy as np

from ...circuits.timing import properties
from ...paths.transfer import has_transfer_matrix, ideal_transfer
from ...records.settings import Device
from ...records.terms import Z_CODE
from ..experiment import Experiment

_WORTH_MENTIONING = 1.1  # times the signal
_SAMPLED_BINDINGS = 4


def rzz_advice(experiment: Experiment, device: Device) -> str | None:
    """How much more signal would survive if pairs of cz were rzz gates, and how to get that, if it is much.

    The decay is taken to go with the summed error of the two-qubit gates.
    """
    circuit = experiment.circuit
    if experiment.rzz_errors is None and device.limits_rzz and any(op.name == "rzz" for op in circuit.ops):
        return "its rzz angles are not corrected; learn_rzz measures them"
    if not (device.offered_rzz and experiment.expected_rate):
        return None
    table = circuit.tape.table
    errors = np.array([len(op.qubits) == 2 and (properties(op, device.target).error or 0) for op in table])
    pairs = _pairs_of_cz(experiment)
    saved = sum(
        count
        * (2 * errors[index] - device.offered_rzz.get(frozenset(table[index].qubits), 2 * errors[index]))
        for index, count in pairs.items()
    )
    if saved <= 0:
        return None
    rate = experiment.expected_rate * (1 - saved / errors[circuit.tape.ops].sum())
    if experiment.expected_rate - rate < math.log(_WORTH_MENTIONING):
        return None
    source = "this backend"
    if "rzz" not in device.target and device.is_simulator:
        source = "with_fractional_gates(backend)"
    elif "rzz" not in device.target:
        source = "service.backend(name, use_fractional_gates=True)"
    return (
        f"{pairs.total():,} pairs of cz could be single rzz gates, which would leave about "
        f"{math.exp(-rate):.0%} of the signal in place of {math.exp(-experiment.expected_rate):.0%}; "
        f"transpile the circuit for {source}, and call learn_rzz"
    )


def _pairs_of_cz(experiment: Experiment) -> Counter[int]:
    """By the index of the cz, how many pairs of it amount to an rzz between single-qubit gates.

    They do if nothing but single-qubit gates stands between the two, and those of one qubit keep its Z axis.
    """
    tape = experiment.circuit.tape
    bindings = experiment.bindings[-_SAMPLED_BINDINGS:]

    @cache
    def keeps_z(gates: tuple[int, ...]) -> bool:
        matrix = np.eye(4)[None]
        for index in gates:
            matrix = ideal_transfer(tape.table[index], bindings) @ matrix
        return bool(np.allclose(abs(matrix[:, Z_CODE, Z_CODE]), 1))

    pairs: Counter[int] = Counter()
    opened: dict[int, int] = {}  # by qubit, the position of a cz that may be the first of a pair
    since: dict[int, list[int]] = {}
    for position, index in enumerate(tape.ops.tolist()):
        op = tape.table[index]
        if len(op.qubits) == 1 and has_transfer_matrix(op):
            since.setdefault(op.qubits[0], []).append(index)
        elif op.name != "barrier":
            firsts = {opened.pop(qubit, None) for qubit in op.qubits}
            between = [tuple(since.pop(qubit, ())) for qubit in op.qubits]
            if op.name == "cz" and len(firsts) == 1 and None not in firsts and any(map(keeps_z, between)):
                pairs[index] += 1
            elif op.name == "cz":
                opened.update(dict.fromkeys(op.qubits, position))
    return pairs
