"""Simulation by Aer's own methods, with idle qubits cut out of the circuit and of the noise.

Aer would otherwise hold all of a device's qubits and noise for each small circuit, and it has given wrong
values for circuits with idle qubits.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from threading import Event
from typing import Any

import numpy as np
from qiskit.circuit import ControlFlowOp, Operation, QuantumCircuit
from qiskit.circuit.library import RZGate
from qiskit.converters import circuit_to_dag, dag_to_circuit
from qiskit.quantum_info import Pauli
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel

from ..circuits.pauli_frames import anticommute, frame_map
from ..circuits.tape import CircuitWriter, Op, Tape
from .noise.active import ActiveNoise
from .noise.channels import Channel, Relaxation
from .noise.model import error_name
from .stopping import check_stop

# Aer seeds shot i of circuit j with seed + 2113 j + i, so longer runs would repeat each other's noise.
_SEED_STRIDE = 2113
_CIRCUITS_PER_RUN = 4

#: Errors by a gate's name or label, and its qubits.
_Channels = Mapping[tuple[str, tuple[int, ...]], Channel]
#: Relaxation by qubit, and by a delay's unit.
_Relaxations = Mapping[tuple[int, str], Relaxation]


class AerSampler:
    """Runs circuits whose last bits hold the final measurements of `measured`.

    Args:
        options: For the `AerSimulator`, with its method.
        unitary: Whether the circuits have only gates and delays before those measurements.
        decimals: To how many the stabiliser method rounds angles, in quarter turns.
    """

    def __init__(
        self,
        noise: ActiveNoise,
        measured: Sequence[int],
        options: dict[str, Any],
        unitary: bool,
        decimals: int,
    ) -> None:
        self._qubits = noise.qubits
        self._relaxations = noise.relaxations
        self._width = len(measured)
        self._options = options
        self._decimals = decimals

        narrow_index = {qubit: index for index, qubit in enumerate(noise.qubits)}
        channels = {}
        for op in noise.ops:
            if channel := noise.channel(op):
                channels[error_name(op), tuple(narrow_index[qubit] for qubit in op.qubits)] = channel
        self._model = NoiseModel()
        self._pauli_errors = None
        if options["method"] == "stabilizer" and unitary and all(map(_is_pauli, channels.values())):
            confusions = {narrow_index[qubit]: noise.confusions[qubit] for qubit in measured}
            self._pauli_errors = _PauliErrorSampler(channels, confusions)
        else:
            for (name, qubits), channel in channels.items():
                self._model.add_quantum_error(channel.error, name, qubits)
            for qubit, confusion in noise.confusions.items():
                self._model.add_readout_error(confusion, [narrow_index[qubit]])

    def run(
        self,
        circuit: QuantumCircuit,
        rows: np.ndarray,
        shots: int,
        rng: np.random.Generator,
        stop: Event | None,
    ) -> np.ndarray:
        """`(rows, shots, bytes)` packed bits, for rows of values of the circuit's parameters."""
        narrow = narrowed(circuit, self._qubits)
        batch_size = _CIRCUITS_PER_RUN if shots < _SEED_STRIDE else 1
        bits = []
        for first in range(0, len(rows), batch_size):
            check_stop(stop)
            batch = [
                self._bind(narrow, dict(zip(circuit.parameters, row, strict=True)))
                for row in rows[first : first + batch_size]
            ]
            bits += self._sample(batch, shots, rng)
        return np.array(bits)

    def _bind(self, circuit: QuantumCircuit, values: dict[Any, float]) -> QuantumCircuit:
        bound = circuit.assign_parameters(values, strict=False)
        if not all(relaxation.is_ideal for relaxation in self._relaxations.values()):
            bound = _with_relaxation(bound, self._qubits, self._relaxations)
        if self._options["method"] == "stabilizer":
            bound = _with_exact_quarter_turns(bound, self._decimals)
        return bound

    def _sample(
        self, circuits: list[QuantumCircuit], shots: int, rng: np.random.Generator
    ) -> list[np.ndarray]:
        """`(shots, bytes)` packed bits for each bound circuit."""
        simulator = AerSimulator(**self._options, noise_model=self._model)
        seed = int(rng.integers(2**62))
        result = simulator.run(circuits, shots=shots, memory=True, seed_simulator=seed).result()
        byte_count = -(-self._width // 8)
        samples = []
        for index, circuit in enumerate(circuits):
            earlier_bits = circuit.num_clbits - self._width
            outcomes = (int(text, 16) >> earlier_bits for text in result.data(index)["memory"])
            buffer = b"".join(outcome.to_bytes(byte_count, "little") for outcome in outcomes)
            packed = np.frombuffer(buffer, np.uint8).reshape(-1, byte_count)
            if self._pauli_errors:
                bits = np.unpackbits(packed, axis=-1, count=self._width, bitorder="little")
                bits = self._pauli_errors.apply(Tape.read(circuit), bits, rng)
                packed = np.packbits(bits.astype(bool), axis=-1, bitorder="little")
            samples.append(packed)
        return samples


def ideal_values(circuit: QuantumCircuit, paulis: np.ndarray, qubits: Sequence[int]) -> np.ndarray:
    """The noiseless values of `(terms, qubits)` Pauli codes, after a bound circuit."""
    circuit = circuit.copy()
    circuit.save_statevector()
    state = AerSimulator(method="statevector").run(circuit, shots=1).result().get_statevector()
    terms = (Pauli((codes >> 1, codes & 1)) for codes in paulis)
    return np.array([state.expectation_value(term, list(qubits)).real for term in terms])


def narrowed(circuit: QuantumCircuit, qubits: list[int]) -> QuantumCircuit:
    """The circuit on these qubits alone, without barriers."""
    kept = set(qubits)
    empty = circuit_to_dag(circuit.copy_empty_like())
    empty.remove_qubits(*(bit for index, bit in enumerate(circuit.qubits) if index not in kept))
    tape = Tape.read(circuit)
    is_kept = [op.name != "barrier" and bool(op.qubits) and kept.issuperset(op.qubits) for op in tape.table]
    ops = tape.ops[np.array(is_kept, dtype=bool)[tape.ops]]
    return CircuitWriter(tape.table, dag_to_circuit(empty), circuit.qubits).write(ops)


def _with_relaxation(circuit: QuantumCircuit, qubits: list[int], relaxations: _Relaxations) -> QuantumCircuit:
    """A bound circuit with an error after each delay. `qubits` are the backend's numbers for its qubits."""
    tape = Tape.read(circuit)
    replacements = []
    for index, op in enumerate(list(tape.table)):
        if op.is_gate:
            replacements.append([index])
        else:
            operations = _relaxing_operations(op, [qubits[qubit] for qubit in op.qubits], relaxations)
            replacements.append([tape.table.add(operation, op.qubits, op.clbits) for operation in operations])
    ops = [new for old in tape.ops.tolist() for new in replacements[old]]
    return CircuitWriter(tape.table, circuit).write(np.array(ops, dtype=np.intp))


def _relaxing_operations(op: Op, qubits: list[int], relaxations: _Relaxations) -> list[Operation]:
    """What runs in place of an instruction that is no gate, on these of the backend's qubits."""
    operation = op.operation
    if isinstance(operation, ControlFlowOp):
        blocks = [_with_relaxation(block, qubits, relaxations) for block in operation.blocks]
        return [operation.replace_blocks(blocks)]
    if op.name == "delay" and op.params[0]:
        relaxation = relaxations.get((qubits[0], operation.unit), Relaxation())
        if not relaxation.is_ideal:
            return [operation, _relaxation_instruction(relaxation, float(op.params[0]))]
    return [operation]


@lru_cache(maxsize=1024)  # every twirl has the same few delays, and Aer is slow to build an error
def _relaxation_instruction(relaxation: Relaxation, length: float) -> Operation:
    return relaxation.error(length).to_instruction()


def _with_exact_quarter_turns(circuit: QuantumCircuit, decimals: int) -> QuantumCircuit:
    """A bound circuit for the stabiliser method, which takes no rounding error in an angle."""
    tape = Tape.read(circuit)
    for index, op in enumerate(tape.table):
        if op.name == "rz":
            quarter_turns = round(float(op.params[0]) / (np.pi / 2), decimals)
            gate = RZGate(quarter_turns % 4 * np.pi / 2, label=op.label)
            tape.table[index] = Op("rz", op.qubits, tuple(gate.params), custom=gate if op.label else None)
    return CircuitWriter(tape.table, circuit).write(tape.ops)


def _is_pauli(channel: Channel) -> bool:
    """Whether an error only ever applies Paulis, so that its transfer matrix is diagonal."""
    return bool(np.allclose(channel.matrix, np.diag(np.diag(channel.matrix)), rtol=0, atol=1e-12))


class _PauliErrorSampler:
    """Pauli noise in a Clifford circuit, carried to the measurement for all shots at once.

    This is Pauli frame sampling. Aer then has only the noiseless circuit to simulate, and does so once
    rather than once per shot.

    Args:
        confusions: The confusion matrix of each measured qubit, in the order of the bits.
    """

    def __init__(self, channels: _Channels, confusions: Mapping[int, np.ndarray]) -> None:
        self._cumulative_chances = {}
        for key, channel in channels.items():
            # The Walsh-Hadamard transform turns Pauli fidelities into the chances of Pauli errors.
            codes = np.arange(len(channel.matrix))
            signs = 1 - 2.0 * anticommute(codes[:, None], codes)
            chances = signs @ np.diag(channel.matrix) / len(codes)
            self._cumulative_chances[key] = chances.cumsum()[:-1]
        self._measured = list(confusions)
        #: `(measured qubits, 2)`: the chance of misreading 0 and 1.
        self._misreads = np.array([[matrix[0, 1], matrix[1, 0]] for matrix in confusions.values()])

    def apply(self, tape: Tape, bits: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """What the noisy circuit reads, given the `(shots, measured qubits)` bits of the noiseless one."""
        shots, measured_count = bits.shape
        rules = [
            (op.qubits, frame_map(op).images, self._cumulative_chances.get((error_name(op), op.qubits)))
            for op in tape.table
        ]
        width = 1 + max(max(op.qubits) for op in tape.table)
        errors = np.zeros((width, shots), dtype=np.intp)
        for index in tape.ops.tolist():
            qubits, images, cumulative_chances = rules[index]
            codes = errors[qubits[0]] if len(qubits) == 1 else errors[qubits[0]] + 4 * errors[qubits[1]]
            codes = images[codes]
            if cumulative_chances is not None:
                codes ^= cumulative_chances.searchsorted(rng.random(shots))
            for leg, qubit in enumerate(qubits):
                errors[qubit] = (codes >> 2 * leg) & 3
        true_bits = bits ^ (errors[self._measured].T & 1)  # X and Y flip a bit
        is_misread = rng.random(bits.shape) < self._misreads[np.arange(measured_count), true_bits]
        return true_bits ^ is_misread
