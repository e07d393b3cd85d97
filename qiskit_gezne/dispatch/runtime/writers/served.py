"""Twirls that the service draws: each layer is a box, which samplomatic turns into a template.

A box merges the single-qubit gates before its layer into two sx per qubit, whatever they are. Every
copy of a layer then has the same pulses, so only its two-qubit gates need to be repeated.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from qiskit.circuit import BoxOp, CircuitInstruction, QuantumCircuit
from qiskit.transpiler import Target
from samplomatic import Twirl, build

from ....circuits.layers import Ops
from ....circuits.measurement import ANGLES
from ....circuits.tape import CircuitWriter, Op, OpTable, Tape
from ....paths.transfer import is_unbound
from ....planning.experiment import Experiment
from ....planning.plan import Place
from ...decoupling import Decoupling, Padder
from ...items import Item, Measuring


class Templates:
    """The templates of a pub, in which its reference runs too: angles that differ are parameters."""

    def __init__(
        self, experiments: Sequence[Experiment], target: Target, decoupling: Decoupling | None
    ) -> None:
        self._experiments, self._host, self._decoupling = experiments, experiments[0], decoupling
        self._table = OpTable()
        self._measuring = Measuring(self._host, self._table, target, None)
        self._indices: dict[tuple[int, ...], int] = {}
        self._angles: list[list[Any]] = []  # for each parameter, its angle in each experiment
        self._boxes: dict[tuple[Ops, tuple[int, ...], str], CircuitInstruction] = {}
        self._built: dict[tuple[int, int], tuple[QuantumCircuit, Any]] = {}
        circuits = [each.circuit.layered for each in experiments]
        self._head = self._merged(each.head for each in circuits)
        self._layers = [
            [self._merged(getattr(layer, part) for layer in twins) for part in ("before", "gates", "after")]
            for twins in zip(*(each.layers for each in circuits), strict=True)
        ]

    def item(self, experiment: Experiment, factor: int, number: int, rows: slice) -> Item:
        """A block of the pub or of its reference."""
        if (key := (factor, number % experiment.turns(factor))) not in self._built:
            template, samplex = build(self._boxed(*key))
            self._built[key] = self._decoupled(template), samplex
        template, samplex = self._built[key]
        bindings, bases = experiment.bindings[experiment.rows.bindings[rows]], experiment.rows.bases[rows]
        which = self._experiments.index(experiment)
        angles = [bindings.evaluate(each[which])[:, None] for each in self._angles]
        columns = {parameter: i for i, parameter in enumerate(self._measuring.angles)}
        values = np.hstack([ANGLES[bases].reshape(len(bases), -1), *angles])
        values, draws = (
            values[:, [columns[each] for each in samplex.parameters]],
            experiment.block_draws(factor, number),
        )
        place = Place(experiment.index, factor, int(draws[0]), rows.start)
        return Item(place, template, np.broadcast_to(values, (len(draws), *values.shape)), samplex)

    def _merged(self, twins: Iterable[Ops]) -> list[int]:
        """The gates that stand for the same stretch of each experiment."""
        tables, merged = [each.circuit.tape.table for each in self._experiments], []
        for key in zip(*twins, strict=True):
            if not tables[0][key[0]].is_gate or not tables[0][key[0]].qubits:
                continue
            if key not in self._indices:
                self._indices[key] = self._gate(
                    [table[index] for table, index in zip(tables, key, strict=True)]
                )
            merged.append(self._indices[key])
        return merged

    def _gate(self, twins: list[Op]) -> int:
        op = twins[0]
        if not any(map(is_unbound, op.params)) and all(each.params == op.params for each in twins):
            return self._table.gate(op.name, op.qubits, *op.params)
        self._angles.append([each.params[0] for each in twins])
        return self._table.gate(op.name, op.qubits, *self._measuring.new_angles(1))

    def _boxed(self, factor: int, turn: int) -> QuantumCircuit:
        host, circuit, table = self._host, self._measuring.template.copy(), self._table
        folding = host.amplifications[factor].folding
        folds = folding.whole + folding.extra[turn] if folding else np.zeros(len(self._layers), dtype=int)
        waiting = list(self._head)  # single-qubit gates that no box holds yet
        framed: set[int] = set()

        def add_box(qubits: set[int], gates: Iterable[int], dressing: str) -> None:
            held = [index for index in waiting if table[index].qubits[0] in qubits]
            waiting[:] = [index for index in waiting if table[index].qubits[0] not in qubits]
            if qubits:
                circuit.append(self._box((*held, *gates), tuple(sorted(qubits)), dressing), copy=False)

        for layer, (before, gates, after), count in zip(
            host.circuit.layered.layers, self._layers, folds, strict=True
        ):
            waiting += before
            framed = set(layer.opening)
            for _ in range(1 + 2 * count):  # cx, cz and ecr are their own inverses
                add_box(framed, gates, "left")
            waiting += after

        # The last box holds the change of basis, so the readout has two sx before it, as in the calibration.
        waiting += self._measuring.rotations
        measured = set(host.draws.qubits.tolist())
        circuit.barrier(host.active_qubits)
        if any(flips.any() for flips in host.draws.flips):
            add_box(framed - measured, (), "right")
            add_box(measured, self._measuring.reads, "left")
        else:
            add_box(framed | measured, (), "right")
            circuit.compose(
                CircuitWriter(table, circuit).write(np.array(self._measuring.reads)), inplace=True
            )
        return circuit

    def _box(self, ops: Ops, qubits: tuple[int, ...], dressing: str) -> CircuitInstruction:
        if (key := (ops, qubits, dressing)) not in self._boxes:
            template = self._measuring.template
            wires = [template.qubits[qubit] for qubit in qubits]
            clbits = [template.clbits[clbit] for index in ops for clbit in self._table[index].clbits]
            body = QuantumCircuit(wires, clbits)
            for op in map(self._table.__getitem__, ops):
                places = [template.qubits[q] for q in op.qubits], [template.clbits[c] for c in op.clbits]
                body.append(op.operation, *places, copy=False)
            self._boxes[key] = CircuitInstruction(
                BoxOp(body, annotations=[Twirl(dressing=dressing)]), wires, clbits
            )
        return self._boxes[key]

    def _decoupled(self, template: QuantumCircuit) -> QuantumCircuit:
        if self._decoupling is None:
            return template
        tape = Tape.read(template)
        padded = Padder(self._decoupling, tape.table, template.num_qubits).pad(tape.ops)
        return CircuitWriter(tape.table, template).write(*padded)


class ServedWriter:
    """Writes a block of one experiment as one item with a samplex."""

    def __init__(self, experiment: Experiment, templates: Templates) -> None:
        self._experiment, self._templates = experiment, templates

    def items(self, factor: int, number: int, rows: slice) -> list[Item]:
        """The one template of a block."""
        return [self._templates.item(self._experiment, factor, number, rows)]
