"""Dynamical decoupling of circuits that are already folded and twirled.

A circuit is scheduled, and each wait that is long enough is filled with evenly spaced π pulses. The result
is the circuit that Runtime's passes give, but those take minutes over the twirls of a hundred qubits.
"""

import numpy as np
from qiskit.circuit import ControlFlowOp, Delay, Gate
from qiskit.circuit.library import RZGate, XGate
from qiskit_ibm_runtime.options_models import DynamicalDecouplingOptions

from ..circuits.native import Piece
from ..circuits.tape import Indices, Op, OpTable, is_unbound
from ..circuits.timing import duration, properties
from ..exceptions import InputError
from ..planning.experiment import Work
from ..records.settings import Device

# The angle by which each π pulse's axis is turned from x.
_AXES = {"XX": (0, 0), "XpXm": (0, np.pi), "XY4": (0, np.pi / 2, np.pi, -np.pi / 2)}


def _sequence(name: str) -> tuple[list[Gate], list[float]]:
    """The gates, and the shares of the idle time before each of them and after the last."""
    if name not in _AXES:
        raise InputError(f"dynamical_decoupling.sequence_type must be one of {list(_AXES)}, but is {name!r}.")
    share = 1 / len(_AXES[name])
    gates: list[Gate] = []
    spacing: list[float] = []
    for axis in _AXES[name]:
        if axis:
            gates += [RZGate(axis), XGate(), RZGate(-axis)]
            spacing += [share, 0, 0]
        else:
            gates.append(XGate())
            spacing.append(share)
    spacing[0] = share / 2
    spacing.append(share / 2)
    return gates, spacing


class Decoupling:
    """A sequence of pulses for one device's idle time.

    Attributes:
        gates: The sequence, which is the identity times exp(i `phase`).
        spacing: The shares of the idle time before each gate and after the last.
    """

    def __init__(self, device: Device, options: DynamicalDecouplingOptions) -> None:
        self.device = device
        self.options = options
        self.gates, self.spacing = _sequence(options.sequence_type)
        product = np.linalg.multi_dot([gate.to_matrix() for gate in reversed(self.gates)])
        self.phase = np.angle(product[0, 0])
        if not device.target.dt or any(gate.name not in device.target for gate in self.gates):
            raise InputError(
                f"dynamical_decoupling needs x and rz gates and their durations, which {device.name} "
                "does not report. Turn it off."
            )

    def check(self, work: Work) -> None:
        """Refuse work that cannot be scheduled."""
        for experiment in work.experiments:
            for op in experiment.circuit.ops:
                if isinstance(op.custom, ControlFlowOp) or op.name == "store":
                    raise InputError("dynamical_decoupling cannot be used with control flow. Turn it off.")
                self.length(op)

    def length(self, op: Op) -> int:
        """An instruction's duration in units of dt. One that is unknown or misaligned is refused."""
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
        self._decoupling = decoupling
        self._table = table
        self._width = width
        # By index: the wires, with clbits numbered after the qubits, and the length in dt.
        self._wires: dict[int, tuple[int, ...]] = {}
        self._lengths: dict[int, int] = {}
        self._fillings: dict[tuple[int, int, bool], Piece] = {}

    def pad(self, ops: Indices) -> tuple[Indices, float]:
        """The padded instructions, and the global phase that the sequences add."""
        padded, phase, _ = self.pad_with_places(ops)
        return padded, phase

    def pad_with_places(self, ops: Indices) -> tuple[Indices, float, list[int]]:
        """As `pad`, with the new position of each instruction other than a delay."""
        sequence = ops.tolist()
        starts, total = self._schedule(sequence)
        skip_reset_qubits = self._decoupling.options.skip_reset_qubits
        free_at = [0] * self._width
        is_skipped = [skip_reset_qubits] * self._width  # every qubit starts as if it had been reset
        padded: list[int] = []
        new_positions = []
        phase = 0.0

        def wait_until(time: int, qubit: int) -> float:
            """Fill the qubit's wait, and return the phase that this adds."""
            key = (qubit, time - free_at[qubit], is_skipped[qubit])
            if key not in self._fillings:
                self._fillings[key] = self._fill(*key)
            filling = self._fillings[key]
            padded.extend(filling.ops)
            return filling.phase

        for index, start in zip(sequence, starts, strict=True):
            op = self._table[index]
            if op.name == "delay":  # it is part of the wait before the qubit's next instruction
                continue
            for qubit in op.qubits:
                if start > free_at[qubit]:
                    phase += wait_until(start, qubit)
                free_at[qubit] = start + self._lengths[index]
                is_skipped[qubit] = skip_reset_qubits and op.name == "reset"
            new_positions.append(len(padded))
            padded.append(index)
        for qubit in range(self._width):
            if total > free_at[qubit]:
                phase += wait_until(total, qubit)
        return np.array(padded, dtype=np.intp), phase, new_positions

    def _schedule(self, sequence: list[int]) -> tuple[list[int], int]:
        """Each instruction's start and the circuit's length in dt, by the options' scheduling method."""
        for index in set(sequence).difference(self._lengths):
            op = self._table[index]
            self._wires[index] = (*op.qubits, *(self._width + clbit for clbit in op.clbits))
            self._lengths[index] = self._decoupling.length(op)
        if self._decoupling.options.scheduling_method != "alap":
            return self._earliest_starts(sequence)
        # As late as possible is as early as possible with time running backward.
        times_after, total = self._earliest_starts(sequence[::-1])
        pairs = zip(sequence, reversed(times_after), strict=True)
        return [total - time_after - self._lengths[index] for index, time_after in pairs], total

    def _earliest_starts(self, sequence: list[int]) -> tuple[list[int], int]:
        free_at: dict[int, int] = {}
        starts = []
        for index in sequence:
            wires = self._wires[index]
            start = max([free_at.get(wire, 0) for wire in wires], default=0)
            for wire in wires:
                free_at[wire] = start + self._lengths[index]
            starts.append(start)
        return starts, max(free_at.values(), default=0)

    def _fill(self, qubit: int, wait: int, is_skipped: bool) -> Piece:
        """The sequence spread over `wait` units of dt, or a plain delay if it is skipped or does not fit."""
        decoupling = self._decoupling
        target = decoupling.device.target

        def delay(length: int) -> tuple[int, ...]:
            return (self._table.add(Delay(int(length)), (qubit,)),) if length > 0 else ()

        if not target.instruction_supported("delay", (qubit,)):
            return Piece(())
        has_gates = all(target.instruction_supported(gate.name, (qubit,)) for gate in decoupling.gates)
        if is_skipped or not has_gates:
            return Piece(delay(wait))
        gates = [self._table.add(gate, (qubit,)) for gate in decoupling.gates]
        slack = wait - sum(decoupling.length(self._table[index]) for index in gates)
        if slack <= 0:
            return Piece(delay(wait))

        # Pulses may start only at multiples of the alignment, so the gaps are rounded down. What that
        # leaves goes to the middle gap, or is shared between the first and the last.
        alignment = target.pulse_alignment
        gaps = (slack * np.array(decoupling.spacing) // alignment * alignment).astype(int)
        extra = slack - gaps.sum()
        if decoupling.options.extra_slack_distribution == "middle":
            gaps[(len(gaps) - 1) // 2] += extra // alignment * alignment
        else:
            gaps[0] += extra // 2 // alignment * alignment
        gaps[-1] += slack - gaps.sum()

        ops: list[int] = []
        for gap, gate in zip(gaps[:-1], gates, strict=True):
            ops += [*delay(gap), gate]
        return Piece((*ops, *delay(gaps[-1])), decoupling.phase)
