"""Random Pauli paths, drawn backward from an observable through a circuit of any width.

In the Heisenberg picture, each gate turns a Pauli into a sum of Paulis. Following one term of each sum
gives a *path*. Its coefficient is the product of those of its terms, and noise damps it by a factor W.
The squared coefficients of one gate add up to 1, so they can serve as the chances of a random walk.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from qiskit.circuit import QuantumCircuit

from ..circuits.bindings import Bindings
from ..circuits.tape import Indices, Tape, final_measurements
from ..periods.marks import unroll_marks
from ..records.gates import NoisyGate
from .transfer import fuse, has_transfer_matrix, ideal_transfer

_TINY = 1e-6
_ROUNDING = 1e-9


def read_gates(circuit: QuantumCircuit) -> Tape:
    """A user's circuit as gates and delays, without barriers and final measurements. The rest is refused."""
    if not isinstance(circuit, QuantumCircuit):
        raise TypeError(f"Expected one QuantumCircuit, but got {type(circuit).__name__}.")
    whole = Tape.read(unroll_marks(circuit))
    acts = np.array([op.name != "barrier" and bool(op.qubits) for op in whole.table], dtype=bool)
    tape = Tape(whole.table, whole.ops[acts[whole.ops] & ~final_measurements(whole)])
    for op in tape.distinct():
        if not op.is_gate and op.name != "delay":
            raise ValueError(
                f"Pauli paths are followed through gates and delays only, but the circuit has '{op.name}' "
                f"on qubits {op.qubits}. Pass the unitary part of the circuit."
            )
    return tape


def noisy_gates(
    tape: Tape, rates: Mapping[int, np.ndarray], bindings: Bindings
) -> tuple[list[NoisyGate], Indices]:
    """The distinct gates of a circuit, and the number of each that runs.

    `rates` has, by index in the table, each instruction's `decay_rates` or a row of them for each binding.
    """
    table = tape.table
    indices = [index for index in np.unique(tape.ops).tolist() if has_transfer_matrix(table[index])]
    gates = [
        NoisyGate(table[i].qubits, ideal_transfer(table[i], bindings), np.atleast_2d(rates[i]))
        for i in indices
    ]
    return gates, np.searchsorted(indices, tape.ops[np.isin(tape.ops, indices)])


def walk_back(
    gates: Sequence[NoisyGate],
    order: Indices,
    paulis: np.ndarray,
    rows: Indices,
    rng: np.random.Generator,
    exposure: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Draw one path per column of `paulis`, each with the chance of its squared coefficient.

    Args:
        gates: From `noisy_gates`.
        order: Likewise.
        paulis: `(qubits, paths)` codes at the end of the circuit.
        rows: `(paths,)`, the binding of each path.
        rng: Draws the branches.
        exposure: `(qubits, paths)`, to which each qubit's part of −ln W is added.

    Returns:
        The `(qubits, paths)` codes reached at the start of the circuit, and the `(paths,)` values of −ln W.
    """
    paulis = paulis.copy()
    decay = np.zeros(paulis.shape[1])
    for step in _steps_backward(gates, order):
        all_codes = _joint_codes(paulis, step.qubits)
        (moving,) = (all_codes > 0).nonzero()  # the identity stays as it is, and is not damped
        if not len(moving):
            continue
        entries = all_codes.take(moving).astype(np.intp)  # of the step's tables, by binding and then code
        if len(step.matrices) > 1:
            entries += rows.take(moving) * step.matrices.shape[1]
        step_decay = step.rates.take(entries)
        decay[moving] += step_decay

        cumulative = step.cumulative.take(entries, axis=1)
        thresholds = rng.random(len(moving)) * np.maximum(cumulative[-1], _TINY)
        drawn = (cumulative < thresholds).sum(axis=0, dtype=np.uint8)
        for place, qubit in enumerate(step.qubits):
            paulis[qubit].put(moving, (drawn >> 2 * place) & 3)
            if exposure is not None:
                exposure[qubit][moving] += step_decay / len(step.qubits)
    return paulis, decay


def walk_back_uniformly(
    gates: Sequence[NoisyGate],
    order: Indices,
    paulis: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """As `walk_back` for one binding, but with weights under which every path counts the same.

    Each step takes one of its branches with equal chances, and multiplies the path's weight by their
    number. That is sequential importance sampling, with systematic resampling.

    Returns:
        The codes at the start of the circuit, −ln W, and `(paths,)` weights that add up to 1.
    """
    count = paulis.shape[1]
    paulis = paulis.copy()
    decay = np.zeros(count)
    weights = np.full(count, 1 / count)
    for step in _steps_backward(gates, order):
        codes = _joint_codes(paulis, step.qubits)
        is_branch = np.abs(step.matrices[0]) > _ROUNDING
        branches_first = np.argsort(~is_branch, axis=1, kind="stable")
        branch_counts = is_branch.sum(axis=1)[codes]
        drawn = branches_first[codes, rng.integers(branch_counts)]
        for place, qubit in enumerate(step.qubits):
            paulis[qubit] = (drawn >> 2 * place) & 3
        decay += step.rates[0, codes]
        weights *= branch_counts
        weights /= weights.sum()

        # Left alone, a handful of paths would come to hold all the weight.
        if count * (weights**2).sum() > 2:  # the effective sample size has halved
            pointers = (np.arange(count) + rng.random()) / count
            survivors = np.searchsorted(weights.cumsum()[:-1], pointers)
            paulis = paulis[:, survivors]
            decay = decay[survivors]
            weights = np.full(count, 1 / count)
    return paulis, decay, weights


class _Step(NamedTuple):
    """A two-qubit gate with the single-qubit gates before it, or the last single-qubit gates of a wire.

    Attributes:
        qubits: The n qubits that it acts on.
        matrices: `(bindings or 1, 4ⁿ, 4ⁿ)` ideal transfer matrices, with a row for each Pauli after the step.
        rates: `(bindings or 1, 4ⁿ)`: −ln W of the step for each such Pauli, averaged over its branches.
        cumulative: `(4ⁿ, entries of rates)` the running sums of the branches' chances.
    """

    qubits: tuple[int, ...]
    matrices: np.ndarray
    rates: np.ndarray
    cumulative: np.ndarray


def _steps_backward(gates: Sequence[NoisyGate], order: Indices) -> Iterator[_Step]:
    """The circuit's steps from last to first."""
    # Complex-step differentiation: with each gate's rates in a tiny imaginary part, the imaginary part of
    # a product of matrices is minus its derivative by the strength of the noise.
    matrices = [(1 + 1j * _TINY * gate.rates)[..., None] * gate.matrices for gate in gates]

    @cache  # a periodic circuit repeats its steps
    def step_of(numbers: tuple[int, ...]) -> _Step:
        ((qubits, product),) = fuse((gates[number].qubits, matrices[number]) for number in numbers)
        chances = product.real**2
        norms = np.maximum(chances.sum(axis=-1), _TINY)
        mean_rates = (product.real * product.imag).sum(axis=-1) / norms / _TINY
        cumulative = chances.reshape(mean_rates.size, -1).T.cumsum(axis=0)
        return _Step(qubits, product.real.copy(), mean_rates, cumulative)

    groups = []
    pending: dict[int, list[int]] = {}  # by qubit, the single-qubit gates since its last two-qubit gate
    for number in order.tolist():
        qubits = gates[number].qubits
        if len(qubits) == 1:
            pending.setdefault(qubits[0], []).append(number)
        else:
            groups.append((*pending.pop(qubits[0], ()), *pending.pop(qubits[1], ()), number))
    groups += map(tuple, pending.values())
    return map(step_of, reversed(groups))


def _joint_codes(paulis: np.ndarray, qubits: tuple[int, ...]) -> np.ndarray:
    """The `(paths,)` codes on one or two qubits."""
    if len(qubits) == 1:
        return paulis[qubits[0]].copy()
    return paulis[qubits[0]] + 4 * paulis[qubits[1]]
