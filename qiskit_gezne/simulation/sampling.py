"""Shots from the Pauli components of a density matrix, through the noisy measurement layer."""

from __future__ import annotations

import numpy as np
from qiskit.circuit import Parameter
from qiskit.transpiler import Target

from ..circuits.measurement import ANGLES, measurement_gates
from ..circuits.native import NativeGates
from ..circuits.tape import Op, OpTable
from ..paths.transfer import Bindings, ideal_transfer
from .noise.active import ActiveNoise

#: The chance of each bit, from a qubit's Pauli components.
PROJECTORS = np.array([[1, 0, 1, 0], [1, 0, -1, 0]]) / 2
_ANGLE_PARAMETERS = Parameter("first"), Parameter("second")


def readers(qubits: np.ndarray, noise: ActiveNoise, target: Target) -> np.ndarray:
    """`(qubits, settings, 2, 4)`: the chance of reading each bit, from a qubit's Pauli components."""
    native, bindings = NativeGates(OpTable(), target), Bindings(_ANGLE_PARAMETERS, ANGLES)
    result = np.empty((len(qubits), len(ANGLES), 2, 4))
    for reader, qubit in zip(result, qubits.tolist(), strict=True):
        layer = np.eye(4)
        gates = [native.table[index] for index in measurement_gates(native, qubit, *_ANGLE_PARAMETERS)]
        for op in [*gates, Op("measure", (qubit,))]:
            pause = np.eye(4)
            if noise.waiting and op.name != "measure":
                pause = noise.waiting.relaxations[qubit].matrices(noise.seconds(op) / 2)
            layer = ideal_transfer(op, bindings) @ pause @ layer if op.name != "measure" else layer
            if (error := noise.matrices(op)) is not None:
                layer = error @ layer
            layer = pause @ layer
        reader[:] = noise.confusions[qubit].T @ PROJECTORS @ layer
    return result


def sample(states: np.ndarray, chosen: np.ndarray, shots: int, rng: np.random.Generator) -> np.ndarray:
    """`(runs, shots, bytes)` packed bits from `(runs, 4**n)` states and `(runs, n, 2, 4)` readers.

    The first measured qubit is the states' least significant digit.
    """
    runs, width = chosen.shape[:2]
    chances = states.reshape(runs, 1, -1)
    for qubit in reversed(range(width)):
        chances = chosen[:, None, qubit] @ chances.reshape(runs, chances.shape[1], 4, -1)
        chances = chances.reshape(runs, 2 ** (width - qubit), -1)
    chances = chances[..., 0].clip(0)
    counts = rng.multinomial(shots, chances / chances.sum(axis=1, keepdims=True))
    outcomes = np.repeat(np.tile(np.arange(2**width, dtype="<u2"), runs), counts.ravel()).reshape(runs, shots)
    return rng.permuted(outcomes, axis=1)[..., None].view(np.uint8)[..., : -(-width // 8)]
