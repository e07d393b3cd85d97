"""Twirls that share their pulses, as one circuit with a row of angles for each."""

from __future__ import annotations

from functools import lru_cache
from weakref import WeakValueDictionary

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.transpiler import Target
from scipy.sparse import csr_array

from ....circuits.slots import Slots
from ....circuits.tape import Indices, Op, OpTable
from ....circuits.twirling import NOTHING
from ....planning.experiment import Experiment
from ....planning.plan import Place
from ...decoupling import Decoupling
from ...items import Item, Measuring, measurement_angles

# An rz is no pulse, but a change of the phase of later ones. Past these, it plays the same pulses.
_TRANSPARENT = ("barrier", "cz", "delay")
_ANGLED = ("rz", "rx")
_DECIMALS = 13  # so that equal angles are equal bytes, and compress


class Skeletons:
    """Circuits in which every angle is a parameter. A pub and its reference have the same ones."""

    def __init__(self, experiment: Experiment, target: Target, decoupling: Decoupling | None) -> None:
        self.table = OpTable()
        self._measuring = Measuring(experiment, self.table, target, decoupling)
        self._pools: dict[int, list[int]] = {}
        self._circuits: WeakValueDictionary[bytes, QuantumCircuit] = WeakValueDictionary()

    def parametric(self, kinds: Indices) -> Indices:
        """Gates with a parameter each, which all circuits reuse. A kind is 2 × qubit, plus 1 for rx."""
        order, gates = np.argsort(kinds, kind="stable"), []
        for kind, count in zip(
            *(each.tolist() for each in np.unique(kinds, return_counts=True)), strict=True
        ):
            pool = self._pools.setdefault(kind, [])
            if (missing := count - len(pool)) > 0:
                pool += range(len(self.table), len(self.table) + missing)
                angles = self._measuring.new_angles(missing)
                self.table.extend(Op(_ANGLED[kind % 2], (kind // 2,), (angle,)) for angle in angles)
            gates += pool[:count]
        return np.array(gates, dtype=np.intp)[np.argsort(order)]

    def circuit(self, ops: Indices) -> QuantumCircuit:
        """The same object for the same instructions, as long as it is in use."""
        if (circuit := self._circuits.get(key := ops.tobytes())) is None:
            circuit = self._circuits[key] = self._measuring.write(ops)
        return circuit


class SharedWriter:
    """Writes a block of one experiment as one item. All rz gates between two pulses become one."""

    def __init__(self, experiment: Experiment, skeletons: Skeletons) -> None:
        self._experiment, self._skeletons = experiment, skeletons
        self._ops = ops = [*experiment.circuit.tape.table, Op("barrier", ())]  # the last stands for NOTHING
        self._is_rz, self._is_rx = (
            np.array([op.name == name and op.custom is None for op in ops]) for name in _ANGLED
        )
        self._qubits = [() if op.name in _TRANSPARENT else op.qubits for op in ops]
        self._angles = lru_cache(maxsize=1)(self._evaluate_angles)
        angled = self._is_rz | self._is_rx
        self._fixed = np.array(
            [
                NOTHING if turns else skeletons.table.add(op.operation, op.qubits)
                for op, turns in zip(ops[:-1], angled, strict=False)
            ]
        )

    def items(self, factor: int, number: int, rows: slice) -> list[Item]:
        """The one circuit of a block."""
        experiment, block = self._experiment, self._experiment.block(factor, number)
        ops = block.ops.max(axis=0)
        slots = Slots.of(np.where(ops == NOTHING, len(self._ops) - 1, ops), self._qubits)
        rz = self._is_rz[slots.ops]
        pulses, rx = np.flatnonzero(~rz & ~slots.starts & ~slots.ends), np.flatnonzero(self._is_rx[slots.ops])
        gates = self._skeletons.parametric(np.concatenate([2 * slots.wires[pulses], 2 * slots.wires[rx] + 1]))
        body = np.where(ops == NOTHING, NOTHING, self._fixed[ops])
        body[slots.positions[rx]] = gates[len(pulses) :]
        body = np.insert(body, slots.positions[pulses], gates[: len(pulses)])

        # The argument that each slot's angle is added to. Parameters sort as the table got them.
        first, columns = 2 * len(experiment.draws.qubits), np.full(len(rz), NOTHING)
        ranks = first + np.argsort(np.argsort(gates))
        columns[pulses] = ranks[: len(pulses)]
        measured = slots.ends & np.isin(slots.wires, experiment.draws.qubits)
        columns[measured] = 2 * np.searchsorted(experiment.draws.qubits, slots.wires[measured])
        sources = np.concatenate([slots.positions[rz], slots.positions[rx]])
        targets = np.concatenate([columns[slots.next_of(~rz)[rz]], ranks[len(pulses) :]])
        sources, targets = sources[targets != NOTHING], targets[targets != NOTHING]
        adding = csr_array(
            (np.ones(len(sources)), (targets, np.arange(len(sources)))),
            shape=(first + len(gates), len(sources)),
        )

        numbers, of_row = np.unique(experiment.rows.bindings[rows], return_inverse=True)
        values = self._angles(tuple(numbers.tolist()))
        summed = np.array([(adding @ values[twirl[sources]]).T for twirl in block.ops])
        arguments = summed[block.twirls[:, None], of_row]
        arguments[..., :first] += measurement_angles(experiment, factor, block, rows)
        place = Place(experiment.index, factor, int(block.draws[0]), rows.start)
        return [Item(place, self._skeletons.circuit(body[body != NOTHING]), _wrapped(arguments))]

    def _evaluate_angles(self, numbers: tuple[int, ...]) -> np.ndarray:
        """`(instructions, bindings)`, with zeros for those without an angle."""
        bindings, values = (
            self._experiment.bindings[np.array(numbers)],
            np.zeros((len(self._ops), len(numbers))),
        )
        for index in np.flatnonzero(self._is_rz | self._is_rx):
            values[index] = bindings.evaluate(self._ops[index].params[0])
        return values


def _wrapped(angles: np.ndarray) -> np.ndarray:
    """The same rotations, up to a global phase, by angles from -π to π."""
    turns = (angles / (2 * np.pi)).round(_DECIMALS)
    return 2 * np.pi * (turns - np.ceil(turns - 0.5)).round(_DECIMALS) + 0.0
