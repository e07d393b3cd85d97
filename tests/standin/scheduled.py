"""Programs run on the package's scheduled device, whoever built them. Measurements must come last."""

from itertools import pairwise

import numpy as np
import rustworkx

from qiskit_gezne.circuits.bindings import Bindings
from qiskit_gezne.circuits.tape import Tape
from qiskit_gezne.simulation.density import PROJECTORS, evolve, sample
from qiskit_gezne.simulation.noise.active import ActiveNoise
from qiskit_gezne.simulation.noise.scheduled_device import Flaws, ScheduledDevice
from qiskit_gezne.simulation.steps import Stepper

from .simulation import draw_arguments

_WIDEST, _BATCH = 10, 2**17


class ScheduledSimulator:
    """Samples programs for one draw of a fake backend's flaws.

    Runtime measures the whole chip. To save time, only the `wanted` qubits need be given their bits.
    """

    def __init__(self, fake, wanted=None, **flaws) -> None:
        self._wanted = None if wanted is None else set(wanted)
        self._target, self._device = fake.target, ScheduledDevice(fake, fake.target, Flaws(**flaws))

    def run(self, program, rng: np.random.Generator) -> list[dict[str, np.ndarray]]:
        """The arrays of each item, by register."""
        results = []
        for item in program.items:
            arguments, arrays = draw_arguments(item, rng)
            results.append(arrays | self.sample(item.circuit, arguments, program.shots, rng))
        return results

    def sample(self, circuit, arguments, shots: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """`(..., shots, bits)` by register, for `(..., parameters)` arguments."""
        shape, tape = np.shape(arguments)[:-1], Tape.read(circuit)
        rows = np.asarray(arguments, float).reshape(int(np.prod(shape)), circuit.num_parameters)
        bindings, (everything, reads) = Bindings(circuit.parameters, rows), _before_measurements(tape)
        bits = np.zeros((len(rows), shots, circuit.num_clbits), dtype=bool)
        widths = np.array([len(op.qubits) * (op.name != "barrier") for op in tape.table])[everything]
        wires = np.where(widths, np.array([min(op.qubits) for op in tape.table])[everything], -1)
        last_pair = np.flatnonzero(widths == 2).max(initial=-1)
        for qubits in self._groups(tape, reads):
            if self._wanted is not None and self._wanted.isdisjoint(qubits):
                continue
            own = np.isin(wires, qubits)
            # A qubit that is first used after the last two-qubit gate has no one to wait for.
            ops = everything[own] if not own[: last_pair + 1].any() else everything
            noise = ActiveNoise(self._device, Tape(tape.table, ops).distinct(), qubits, self._target)
            measured = [qubit for qubit in qubits if qubit in reads]
            readers = np.array([noise.confusions[qubit].T @ PROJECTORS for qubit in measured])
            step = max(_BATCH // 4 ** len(qubits), 1)
            for some in (slice(first, first + step) for first in range(0, len(rows), step)):
                states = evolve(Stepper(noise, tape.table, bindings[some]).twirled(ops[None]), measured, None)
                count = len(rows[some])
                states = np.broadcast_to(states, (count, states.shape[-1]))
                packed = sample(states, np.broadcast_to(readers, (count, *readers.shape)), shots, rng)
                unpacked = np.unpackbits(packed, axis=-1, count=len(measured), bitorder="little")
                bits[some, :, [reads[qubit] for qubit in measured]] = unpacked
        return {
            register.name: bits[..., [circuit.find_bit(bit).index for bit in register]].reshape(
                *shape, shots, register.size
            )
            for register in circuit.cregs
        }

    def _groups(self, tape: Tape, reads: dict[int, int]) -> list[list[int]]:
        """The qubits to simulate together: all with two-qubit gates, or if many those that gates join.

        Any other is simulated alone. Runtime measures every qubit, which must not add neighbours.
        """
        pairs = [op.qubits for op in tape.table if op.is_gate and len(op.qubits) == 2]
        entangled = sorted({qubit for pair in pairs for qubit in pair})
        if len(entangled) <= _WIDEST:
            pairs = list(pairwise(entangled))
        graph = rustworkx.PyGraph()
        graph.add_nodes_from(range(1 + max([*entangled, *reads], default=0)))
        graph.add_edges_from_no_data(pairs)
        groups = [
            sorted(each) for each in rustworkx.connected_components(graph) if not each.isdisjoint(reads)
        ]
        if (widest := max(map(len, groups), default=0)) > _WIDEST:
            raise ValueError(f"The scheduled stand-in entangles at most {_WIDEST} qubits, but got {widest}.")
        return groups


def _before_measurements(tape: Tape) -> tuple[np.ndarray, dict[int, int]]:
    """The instructions that come before some measurement, and the bit into which each qubit is read."""
    reads, live, kept = {}, set(), []
    for index in reversed(tape.ops.tolist()):
        op = tape.table[index]
        if op.name == "measure":
            if op.qubits[0] in reads:
                raise ValueError("The scheduled stand-in measures each qubit once, at the end.")
            reads[op.qubits[0]] = op.clbits[0]
            live.update(op.qubits)
        elif not live.isdisjoint(op.qubits):
            live.update(op.qubits)
            kept.append(index)
    return np.array(kept[::-1], dtype=np.intp), reads
