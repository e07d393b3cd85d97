"""Shots by Aer's own methods."""

from __future__ import annotations

from collections.abc import Sequence
from threading import Event
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel

from ...circuits.tape import Tape
from ..noise.active import ActiveNoise
from ..noise.model import error_name
from ..stopping import check_stop
from .narrowing import narrowed, spelled_out, with_exact_quarter_turns
from .pauli_errors import PauliErrors, is_pauli

# Aer seeds shot i of circuit j with seed + 2113 j + i, so longer runs would repeat each other's noise.
_SEED_STRIDE = 2113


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
        self._qubits, self._relaxations, self._width = noise.qubits, noise.relaxations, len(measured)
        self._options, self._decimals = options, decimals
        self._spells = not all(each.is_ideal for each in noise.relaxations.values())
        places = {qubit: place for place, qubit in enumerate(noise.qubits)}
        channels = {
            (error_name(op), tuple(places[q] for q in op.qubits)): channel
            for op in noise.ops
            if (channel := noise.channel(op))
        }
        self._model, self._pauli_errors = NoiseModel(), None
        if options["method"] == "stabilizer" and unitary and all(map(is_pauli, channels.values())):
            self._pauli_errors = PauliErrors(channels, {places[q]: noise.confusions[q] for q in measured})
        else:
            for (name, qubits), channel in channels.items():
                self._model.add_quantum_error(channel.error, name, qubits)
            for qubit, confusion in noise.confusions.items():
                self._model.add_readout_error(confusion, [places[qubit]])

    def run(
        self,
        circuit: QuantumCircuit,
        rows: np.ndarray,
        shots: int,
        rng: np.random.Generator,
        stop: Event | None,
    ) -> np.ndarray:
        """`(rows, shots, bytes)` packed bits, for rows of values of the circuit's parameters."""
        narrow, step = narrowed(circuit, self._qubits), 4 if shots < _SEED_STRIDE else 1
        bits = []
        for first in range(0, len(rows), step):
            check_stop(stop)
            named = [dict(zip(circuit.parameters, row, strict=True)) for row in rows[first : first + step]]
            bits += self._sample([self._bind(narrow, values) for values in named], shots, rng)
        return np.array(bits)

    def _bind(self, circuit: QuantumCircuit, values: dict[Any, float]) -> QuantumCircuit:
        bound = circuit.assign_parameters(values, strict=False)
        if self._spells:
            bound = spelled_out(bound, self._qubits, self._relaxations)
        if self._options["method"] == "stabilizer":
            bound = with_exact_quarter_turns(bound, self._decimals)
        return bound

    def _sample(
        self, circuits: list[QuantumCircuit], shots: int, rng: np.random.Generator
    ) -> list[np.ndarray]:
        simulator, width = AerSimulator(**self._options, noise_model=self._model), self._width
        seed = int(rng.integers(2**62))
        result = simulator.run(circuits, shots=shots, memory=True, seed_simulator=seed).result()
        size, found = -(-width // 8), []
        for index, circuit in enumerate(circuits):
            numbers = (int(text, 16) >> circuit.num_clbits - width for text in result.data(index)["memory"])
            packed = np.frombuffer(b"".join(number.to_bytes(size, "little") for number in numbers), np.uint8)
            packed = packed.reshape(-1, size)
            if self._pauli_errors:
                bits = np.unpackbits(packed, axis=-1, count=width, bitorder="little")
                bits = self._pauli_errors.spoil(Tape.read(circuit), bits, rng)
                packed = np.packbits(bits.astype(bool), axis=-1, bitorder="little")
            found.append(packed)
        return found
