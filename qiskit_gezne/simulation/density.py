"""Density matrices of narrow circuits, and shots drawn from them.

A state of n qubits is the vector of the values of all 4ⁿ Paulis, so a step is a real matrix product. Many
twirls and bindings advance together, and one state serves every measurement basis. Handing each twirl to
Aer as a circuit costs several times more than the simulation itself.
"""

from collections.abc import Sequence
from functools import lru_cache
from threading import Event

import numpy as np
from qiskit.circuit import Parameter
from qiskit.transpiler import Target

from ..circuits.bindings import Bindings
from ..circuits.measurement import ANGLES, measurement_gates
from ..circuits.native import NativeGates
from ..circuits.tape import Op, OpTable
from ..paths.transfer import Steps, fuse_pairs, ideal_transfer
from .noise.active import ActiveNoise
from .stopping import check_stop

#: `(2, 4)`: the chance of each bit, from a qubit's values of I, X, Z and Y.
PROJECTORS = np.array([[1, 0, 1, 0], [1, 0, -1, 0]]) / 2

_MOST_GATHERED_QUBITS = 6
_ZERO_STATE = np.array([1.0, 0, 1, 0])
_ANGLE_PARAMETERS = (Parameter("first"), Parameter("second"))


def evolve(steps: Steps, measured: Sequence[int], stop: Event | None) -> np.ndarray:
    """The value of every Pauli on `measured` after `steps` act on |0...0>, as `(..., 4**len(measured))`.

    The leading axes are those of the steps' matrices, broadcast. A Pauli's index has one digit in base 4
    for each qubit, and the first measured qubit is the least significant. A qubit joins the state only when
    a step first touches it.
    """
    state = np.ones(1)
    order: list[int] = []  # the qubit of each digit, from the most significant
    for qubits, matrix in fuse_pairs(steps):
        check_stop(stop)
        state, order = _add_qubits(state, order, qubits)
        step_first = [*reversed(qubits), *(qubit for qubit in order if qubit not in qubits)]
        state = _reorder(state, order, step_first)
        order = step_first
        state = matrix @ state.reshape(*state.shape[:-1], matrix.shape[-1], -1)
        state = state.reshape(*state.shape[:-2], -1)
    state, order = _add_qubits(state, order, measured)
    # Tracing out a qubit keeps the Paulis that are the identity on it, and these then come first.
    measured_last = [*(qubit for qubit in order if qubit not in measured), *reversed(measured)]
    return _reorder(state, order, measured_last)[..., : 4 ** len(measured)]


def _add_qubits(state: np.ndarray, order: list[int], qubits: Sequence[int]) -> tuple[np.ndarray, list[int]]:
    """The state and its order, with those of these qubits that it lacks added in |0>."""
    for qubit in qubits:
        if qubit not in order:
            state = (_ZERO_STATE[:, None] * state[..., None, :]).reshape(*state.shape[:-1], -1)
            order = [qubit, *order]
    return state, order


def _reorder(state: np.ndarray, order: list[int], new_order: list[int]) -> np.ndarray:
    axes = tuple(order.index(qubit) for qubit in new_order)
    # A transposed copy is slow if it can move only a few neighbours at a time.
    moves_last_digits = list(axes[-2:]) != list(range(len(axes)))[-2:]
    if moves_last_digits and len(axes) <= _MOST_GATHERED_QUBITS:
        return state.take(_permutation(axes), axis=-1, mode="wrap")
    digits = state.reshape(-1, *[4] * len(order))
    return digits.transpose(0, *(1 + axis for axis in axes)).reshape(state.shape)


@lru_cache(maxsize=256)
def _permutation(axes: tuple[int, ...]) -> np.ndarray:
    """Where each component of a state comes from, if its digits are put in this order."""
    return np.arange(4 ** len(axes)).reshape([4] * len(axes)).transpose(axes).ravel()


def readers(qubits: np.ndarray, noise: ActiveNoise, target: Target) -> np.ndarray:
    """`(qubits, settings, 2, 4)`: the chance of reading each bit, from a qubit's values of I, X, Z and Y.

    A setting is a row of `ANGLES`: a basis, with or without a flip. The chances include the noisy gates
    that turn that basis into Z, and the readout error.
    """
    native = NativeGates(OpTable(), target)
    settings = Bindings(_ANGLE_PARAMETERS, ANGLES)
    chances = np.empty((len(qubits), len(ANGLES), 2, 4))
    for position, qubit in enumerate(qubits.tolist()):
        transfer = np.eye(4)
        for index in measurement_gates(native, qubit, *_ANGLE_PARAMETERS):
            gate = native.table[index]
            half_wait = np.eye(4)  # on a scheduled device, a gate acts halfway through its duration
            if noise.waiting:
                half_wait = noise.waiting.relaxations[qubit].matrices(noise.seconds(gate) / 2)
            transfer = ideal_transfer(gate, settings) @ half_wait @ transfer
            if (error := noise.matrices(gate)) is not None:
                transfer = error @ transfer
            transfer = half_wait @ transfer
        if (error := noise.matrices(Op("measure", (qubit,)))) is not None:
            transfer = error @ transfer
        chances[position] = noise.confusions[qubit].T @ PROJECTORS @ transfer
    return chances


def sample(states: np.ndarray, run_readers: np.ndarray, shots: int, rng: np.random.Generator) -> np.ndarray:
    """Draw shots from each of many states, of up to 16 measured qubits.

    Args:
        states: `(runs, 4**qubits)`, from `evolve`.
        run_readers: `(runs, qubits, 2, 4)`: the entry of `readers` for the setting of each run and qubit.

    Returns:
        `(runs, shots, bytes)` bits, packed with the first measured qubit lowest.
    """
    runs, width = run_readers.shape[:2]
    # Qubit by qubit, a Pauli digit becomes a bit: (runs, outcomes so far, Paulis on the other qubits).
    chances = states.reshape(runs, 1, -1)
    for qubit in reversed(range(width)):
        chances = run_readers[:, None, qubit] @ chances.reshape(runs, chances.shape[1], 4, -1)
        chances = chances.reshape(runs, 2 ** (width - qubit), -1)
    chances = chances[..., 0].clip(0)
    counts = rng.multinomial(shots, chances / chances.sum(axis=1, keepdims=True))
    all_outcomes = np.tile(np.arange(2**width, dtype="<u2"), runs)
    sorted_outcomes = np.repeat(all_outcomes, counts.ravel()).reshape(runs, shots)
    outcomes = rng.permuted(sorted_outcomes, axis=1)
    return outcomes[..., None].view(np.uint8)[..., : -(-width // 8)]
