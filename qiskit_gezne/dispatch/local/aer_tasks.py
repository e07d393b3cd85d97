"""Simulation by Aer's own methods, with idle qubits cut out of the circuit and of the noise model."""

from __future__ import annotations

from collections.abc import Iterator
from concurrent.futures import CancelledError
from dataclasses import dataclass
from functools import partial
from threading import Event
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.transpiler import Target
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel

from ...circuits.tape import CircuitWriter, Op, Tape
from ...planning.experiment import Experiment, Stream, child_seed
from ...planning.inputs.isa import with_nested
from ...planning.plan import Chunk, pack, unpack
from ...simulation.narrowing import narrowed
from ...simulation.noise import Noise
from ...simulation.pauli_errors import PauliErrors, is_pauli
from ..decoupling import Decoupling
from ..items import ItemWriter

# Aer seeds shot i of circuit j with seed + 2113 j + i, so longer runs would repeat each other's noise.
_SEED_STRIDE = 2113
_ROWS_PER_TASK = 16


class AerSimulation:
    """One experiment with the part of the noise model that it meets."""

    def __init__(
        self,
        experiment: Experiment,
        noise: Noise,
        target: Target,
        shots: int,
        options: dict[str, Any],
        decoupling: Decoupling | None,
        decimals: int,
    ) -> None:
        self.experiment, self.target, self.shots, self.options = experiment, target, shots, options
        self.decoupling, self.decimals = decoupling, decimals
        self.qubits = experiment.active_qubits
        places = {qubit: place for place, qubit in enumerate(self.qubits)}
        ops = [op for op in with_nested(experiment.circuit.tape.table) if places.keys() >= set(op.qubits)]
        units = [op.operation.unit for op in ops if op.name == "delay"] + ["dt"] * bool(decoupling)
        self.relaxations = noise.relaxations(self.qubits, units)
        # Measurement and decoupling add gates of their own.
        names = [
            name
            for name in target.operation_names
            if getattr(target.operation_from_name(name), "num_qubits", 0) == 1
        ]
        ops += [Op(name, (qubit,)) for name in names if name != "reset" for qubit in self.qubits]
        found = {(noise.name_of(op), tuple(places[q] for q in op.qubits)): noise.channel(op) for op in ops}
        channels = {key: channel for key, channel in found.items() if channel}
        confusions = {places[qubit]: noise.confusion(qubit) for qubit in experiment.draws.qubits.tolist()}
        unitary = all(op.is_gate or op.name == "barrier" for op in experiment.circuit.ops)
        self.model, self.pauli_errors = NoiseModel(), None
        if options["method"] == "stabilizer" and unitary and all(map(is_pauli, channels.values())):
            self.pauli_errors = PauliErrors(channels, confusions)
        else:
            for (name, qubits), channel in channels.items():
                self.model.add_quantum_error(channel.error, name, qubits)
            for place, confusion in confusions.items():
                self.model.add_readout_error(confusion, [place])

    def tasks(self) -> Iterator[AerTask]:
        """Pieces of work that can run in any order and place."""
        experiment = self.experiment
        for first in range(0, len(experiment.rows), _ROWS_PER_TASK):
            for factor in range(len(experiment.noise_factors)):
                for block in range(experiment.block_count(factor)):
                    yield AerTask(self, factor, block, slice(first, first + _ROWS_PER_TASK))


@dataclass(frozen=True, eq=False)
class AerTask:
    """One block of one noise factor, for some rows."""

    simulation: AerSimulation
    factor: int
    block: int
    rows: slice

    def __call__(self, stop: Event | None = None) -> list[Chunk]:
        simulation, experiment = self.simulation, self.simulation.experiment
        seed = child_seed(experiment.seed, Stream.SHOTS, self.factor, self.block, self.rows.start)
        rng, step = np.random.default_rng(seed), 4 if simulation.shots < _SEED_STRIDE else 1
        writer, chunks = ItemWriter(experiment, simulation.target, simulation.decoupling), []
        for item in writer.items(self.factor, self.block, self.rows):
            circuit = narrowed(item.circuit, simulation.qubits, simulation.relaxations)
            named = partial(zip, item.circuit.parameters, strict=True)
            rows, bits = item.arguments.reshape(-1, item.arguments.shape[-1]), []
            for first in range(0, len(rows), step):
                if stop and stop.is_set():
                    raise CancelledError
                bits += self._run(
                    [self._bind(circuit, dict(named(row))) for row in rows[first : first + step]], rng
                )
            chunks.append(
                Chunk(item.place, np.reshape(bits, (*item.arguments.shape[:2], simulation.shots, -1)))
            )
        return chunks

    def _run(self, circuits: list[QuantumCircuit], rng: np.random.Generator) -> list[np.ndarray]:
        """Each circuit's packed bits."""
        simulation, width = self.simulation, len(self.simulation.experiment.draws.qubits)
        simulator = AerSimulator(**simulation.options, noise_model=simulation.model)
        seed = int(rng.integers(2**62))
        result = simulator.run(circuits, shots=simulation.shots, memory=True, seed_simulator=seed).result()
        size, found = -(-width // 8), []
        for index, circuit in enumerate(circuits):
            numbers = (int(text, 16) >> circuit.num_clbits - width for text in result.data(index)["memory"])
            packed = np.frombuffer(b"".join(number.to_bytes(size, "little") for number in numbers), np.uint8)
            packed = packed.reshape(-1, size)
            if simulation.pauli_errors:
                packed = pack(simulation.pauli_errors.spoil(Tape.read(circuit), unpack(packed, width), rng))
            found.append(packed)
        return found

    def _bind(self, circuit: QuantumCircuit, values: dict[Any, float]) -> QuantumCircuit:
        bound = circuit.assign_parameters(values, strict=False)
        if self.simulation.options["method"] != "stabilizer":
            return bound
        tape = Tape.read(bound)  # the stabiliser method takes no rounding error in an angle
        for index, op in enumerate(tape.table):
            if op.name == "rz":
                turns = round(float(op.params[0]) / (np.pi / 2), self.simulation.decimals)
                tape.table[index] = Op("rz", op.qubits, (turns % 4 * np.pi / 2,))
        return CircuitWriter(tape.table, bound).write(tape.ops)
