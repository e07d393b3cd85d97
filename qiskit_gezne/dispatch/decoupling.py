"""Dynamical decoupling of circuits that are already folded and twirled.

It gives the circuits that Runtime's passes give, but works on tapes: those passes take minutes over
the twirls of a hundred qubits.
"""

from __future__ import annotations

from functools import reduce

import numpy as np
from qiskit.circuit import ControlFlowOp, Delay, Gate
from qiskit.circuit.library import RZGate, XGate
from qiskit_ibm_runtime.options_models import DynamicalDecouplingOptions

from ..circuits.native import Piece
from ..circuits.tape import Indices, Op, OpTable
from ..exceptions import InputError
from ..paths.reported_noise import duration, properties
from ..paths.transfer import is_unbound
from ..planning.experiment import Work
from ..planning.settings import Device

# The angle by which each π pulse's axis is turned from x.
_AXES = {"XX": (0, 0), "XpXm": (0, np.pi), "XY4": (0, np.pi / 2, np.pi, -np.pi / 2)}


def _sequence(name: str) -> tuple[list[Gate], list[float]]:
    """The gates, and the shares of the idle time before each of them and after the last."""
    if name not in _AXES:
        raise InputError(f"dynamical_decoupling.sequence_type must be one of {list(_AXES)}, but is {name!r}.")
    pulses = [[RZGate(axis), XGate(), RZGate(-axis)] if axis else [XGate()] for axis in _AXES[name]]
    spacing = [share for pulse in pulses for share in (1 / len(pulses), 0, 0)[: len(pulse)]]
    spacing[0] /= 2
    return [gate for pulse in pulses for gate in pulse], [*spacing, spacing[0]]


class Decoupling:
    """A sequence of pulses for one device's idle time."""

    def __init__(self, device: Device, options: DynamicalDecouplingOptions) -> None:
        self.device, self.options = device, options
        self.gates, self.spacing = _sequence(options.sequence_type)
        self.phase = np.angle(reduce(np.matmul, [gate.to_matrix() for gate in reversed(self.gates)])[0, 0])
        if not device.target.dt or any(gate.name not in device.target for gate in self.gates):
            raise InputError(
                f"dynamical_decoupling needs x and rz gates and their durations, which {device.name} "
                "does not report. Turn it off."
            )

    def check(self, work: Work) -> None:
        """Refuse work that cannot be scheduled."""
        for op in (op for experiment in work.experiments for op in experiment.circuit.ops):
            if isinstance(op.custom, ControlFlowOp) or op.name == "store":
                raise InputError("dynamical_decoupling cannot be used with control flow. Turn it off.")
            self.length(op)

    def length(self, op: Op) -> int:
        """An instruction's duration in units of dt."""
        target = self.device.target
        if op.name == "delay":
            known = op.operation.unit != "expr" and not is_unbound(op.params[0])
        else:
            known = not op.is_pulse or properties(op, target).duration is not None
        length = round(duration(op, target) / target.dt)
        if not known or (op.name == "delay" and length % target.pulse_alignment):
            raise InputError(
                f"dynamical_decoupling cannot be applied to this circuit: '{op.name}' on qubits {op.qubits} "
                f"needs a known duration in multiples of {target.pulse_alignment} dt. Transpile it for "
                f"{self.device.name}, or turn decoupling off."
            )
        return length


class Padder:
    """Schedules the tapes of one table, and fills each wait with pulses or a delay."""

    def __init__(self, decoupling: Decoupling, table: OpTable, width: int) -> None:
        self._decoupling, self._table, self._width = decoupling, table, width
        self._timings: dict[int, tuple[tuple[int, ...], int]] = {}
        self._fillings: dict[tuple[int, int, bool], Piece] = {}

    def pad(self, ops: Indices) -> tuple[Indices, float]:
        """The padded instructions, and the global phase that the sequences add."""
        padded, phase, _ = self.pad_with_places(ops)
        return padded, phase

    def pad_with_places(self, ops: Indices) -> tuple[Indices, float, list[int]]:
        """As `pad`, with the new place of each instruction other than a delay."""
        table, options, sequence = self._table, self._decoupling.options, ops.tolist()
        for index in set(sequence).difference(self._timings):
            wires = (*table[index].qubits, *(self._width + clbit for clbit in table[index].clbits))
            self._timings[index] = wires, self._decoupling.length(table[index])
        starts, total = self._schedule(sequence, options.scheduling_method == "alap")
        free, resting = [0] * self._width, [options.skip_reset_qubits] * self._width
        padded: list[int] = []
        phase, places = 0.0, []
        for index, start in zip([*sequence, None], [*starts, total], strict=True):
            if index is not None and table[index].name == "delay":
                continue
            for qubit in range(self._width) if index is None else table[index].qubits:
                if start > free[qubit]:
                    filling = self._filling(qubit, start - free[qubit], resting[qubit])
                    padded += filling.ops
                    phase += filling.phase
                if index is not None:
                    free[qubit] = start + self._timings[index][1]
                    resting[qubit] = options.skip_reset_qubits and table[index].name == "reset"
            if index is not None:
                places.append(len(padded))
                padded.append(index)
        return np.array(padded, dtype=np.intp), phase, places

    def _schedule(self, sequence: list[int], late: bool) -> tuple[list[int], int]:
        """Each instruction's start, as early or as late as possible, and the circuit's length."""
        clocks: dict[int, int] = {}
        times = []
        for index in reversed(sequence) if late else sequence:
            wires, length = self._timings[index]
            begin = max([clocks.get(wire, 0) for wire in wires], default=0)
            for wire in wires:
                clocks[wire] = begin + length
            times.append(begin + length if late else begin)
        total = max(clocks.values(), default=0)
        return [total - time for time in reversed(times)] if late else times, total

    def _filling(self, qubit: int, wait: int, resting: bool) -> Piece:
        if (key := (qubit, wait, resting)) not in self._fillings:
            self._fillings[key] = self._fill(*key)
        return self._fillings[key]

    def _fill(self, qubit: int, wait: int, resting: bool) -> Piece:
        decoupling, table, target = self._decoupling, self._table, self._decoupling.device.target

        def delays(length: int) -> list[int]:
            return [table.add(Delay(int(length)), (qubit,))] if length > 0 else []

        if not target.instruction_supported("delay", (qubit,)):
            return Piece(())
        if resting or not all(target.instruction_supported(gate.name, (qubit,)) for gate in decoupling.gates):
            return Piece(tuple(delays(wait)))
        gates, step = [table.add(gate, (qubit,)) for gate in decoupling.gates], target.pulse_alignment
        if (slack := wait - sum(decoupling.length(table[index]) for index in gates)) <= 0:
            return Piece(tuple(delays(wait)))
        gaps = (slack * np.array(decoupling.spacing) // step * step).astype(int)
        middle, left = decoupling.options.extra_slack_distribution == "middle", slack - gaps.sum()
        gaps[(len(gaps) - 1) // 2 if middle else 0] += (left if middle else left // 2) // step * step
        gaps[-1] += slack - gaps.sum()
        ops = [index for gap, gate in zip(gaps, gates, strict=False) for index in (*delays(gap), gate)]
        return Piece((*ops, *delays(gaps[-1])), decoupling.phase)
