"""Values of Pauli terms, refined until what truncation leaves out is small enough.

Each term is propagated in rounds, and each round keeps strings four times smaller than the last. A strict
bound on the error would be far too large to use, so the error is estimated, as the largest of:

- The change in the value since the last round.
- The squared weight that was dropped. That is the error of a circuit that undoes itself.
- The threshold, which is what one dropped string could have added.
- A share of the dropped strings' norm, which is what many of them add if their signs are random.
- The same share of their norm added up gate by gate, where their signs may all be alike. That happens at
  small rotations, which shed the same string again and again. It is assumed of all gates if a term has
  too few strings for signs to average out, or if a round has recovered none of the dropped weight, since
  the change in the value then says nothing.
"""

from collections.abc import Sequence
from threading import Event
from typing import NamedTuple

import numpy as np

from ...paths.transfer import Steps
from ..stopping import check_stop
from .pauli_sums import FusedCircuit, PauliSums, SingleStrings

#: A value with a larger error says nothing.
USELESS_ERROR = 0.1

_FIRST_THRESHOLD_RANGE = (2.0**-10, 2.0**-7)
_LAST_THRESHOLD = 1e-12
_REFINEMENT = 4
# Few dropped strings would have ended with a value. On Trotter and ansatz circuits they shift it by about
# a tenth of their norm.
_DIAGONAL_SHARE = 0.15
# A round has recovered nothing if it still drops this share of the last round's squared weight.
_STALLED = 0.9
# A term has few strings if a gate that drops some meets at most this many groups, on average.
_FEW_GROUPS = 4
# After this much of `PauliSums.work` on a term, a relaxed accuracy accepts this many times its tolerance.
_MUCH_WORK = 120_000
_RELAXED_TOLERANCE = 4
_STRINGS_AT_ONCE = 2**17  # terms that are carried together slow each other down beyond this

_Z = 2
_FLIPPED = 4  # what a measurement setting adds to its basis if it flips the bit

#: Circuits, each with its weight in a mean.
Mixture = Sequence[tuple[float, FusedCircuit]]


class Values(NamedTuple):
    """Each term's value and an estimate of its truncation error, which is infinite if it has no value."""

    values: np.ndarray
    errors: np.ndarray


class Accuracy(NamedTuple):
    """When a term is done: once its error is within `tolerance`, or it would need over `max_terms` strings.

    A `relaxed` accuracy settles for less once a term takes long: for a few times the tolerance, or for a
    value that has stopped changing.
    """

    tolerance: float
    max_terms: int
    relaxed: bool = False


class _Round(NamedTuple):
    """What one round gives for each of its terms, as a mean over the circuits.

    Attributes:
        dropped_squares: The sum of the squared weights that were dropped.
        dropped_by_gate: The sum over gates of the norm of what each dropped.
        dropped_by_small_rotation: That sum over the small rotations on each pair of wires, and then the
            root of its squares over all pairs, since different wires shed different strings.
        work: See `PauliSums`. Summed over the circuits.
        dropping_gates: How many gates dropped something. Summed likewise.
        most_strings: The most strings that all terms together held.
    """

    values: np.ndarray
    dropped_squares: np.ndarray
    dropped_by_gate: np.ndarray
    dropped_by_small_rotation: np.ndarray
    work: np.ndarray
    dropping_gates: np.ndarray
    most_strings: int


def propagate(circuits: Mixture, paulis: np.ndarray, accuracy: Accuracy, stop: Event | None = None) -> Values:
    """The weighted mean over circuits of the values of `(terms, wires)` Pauli codes, on |0...0>."""
    if all(circuit.is_clifford for _, circuit in circuits):
        return _clifford_values(circuits, paulis, stop)
    tolerance = accuracy.tolerance
    values = np.zeros(len(paulis))
    errors = np.full(len(paulis), np.inf)
    dropped_before = np.zeros(len(paulis))

    # Untwirled relaxation sheds many small strings of one sign. They add up, and coarse rounds miss them.
    non_unitality = circuits[0][1].non_unitality
    relaxes = non_unitality > tolerance / 100
    coarsest_threshold = non_unitality / _REFINEMENT if relaxes else np.inf
    share_of_norm = 1.0 if relaxes else _DIAGONAL_SHARE

    threshold = float(np.clip(_REFINEMENT * tolerance, *_FIRST_THRESHOLD_RANGE))
    pending = np.arange(len(paulis))
    batch_size = len(paulis)
    while len(pending) and threshold > _LAST_THRESHOLD:
        unfinished = []
        strings_per_term = 1.0
        while len(pending):
            batch = pending[:batch_size]
            result = _run_round(circuits, paulis[batch], threshold, accuracy.max_terms, stop)
            if result is None and len(batch) > 1:
                batch_size = -(-len(batch) // 4)
                continue
            pending = pending[len(batch) :]
            is_first_round = np.isinf(errors[batch[0]])
            if result is None and is_first_round:
                return Values(values, errors)
            if result is None:  # this term keeps the value of its last round
                continue

            norm = np.sqrt(result.dropped_squares)
            change = norm if is_first_round else abs(result.values - values[batch])
            stalled = result.dropped_squares > _STALLED * dropped_before[batch]
            few_strings = result.work <= _FEW_GROUPS * result.dropping_gates
            coherent = np.where(
                stalled | few_strings, result.dropped_by_gate, result.dropped_by_small_rotation
            )
            error = np.maximum.reduce(
                [
                    change,
                    result.dropped_squares,
                    norm.clip(max=threshold),
                    share_of_norm * norm,
                    _DIAGONAL_SHARE * coherent,
                ]
            )
            values[batch] = result.values
            errors[batch] = error
            dropped_before[batch] = result.dropped_squares
            strings_per_term = max(strings_per_term, result.most_strings / len(batch))

            is_fine_enough = (result.dropped_squares == 0) | (threshold <= coarsest_threshold)
            done = (error <= tolerance) & is_fine_enough
            if accuracy.relaxed:
                is_close = error <= _RELAXED_TOLERANCE * tolerance
                has_settled = (change <= tolerance) & (error < USELESS_ERROR)
                done |= (is_close | has_settled) & (result.work > _MUCH_WORK)
            unfinished += batch[~done].tolist()

        pending = np.array(unfinished, dtype=np.intp)
        threshold /= _REFINEMENT
        room = min(_STRINGS_AT_ONCE, accuracy.max_terms)
        batch_size = max(int(room / strings_per_term / _REFINEMENT), 1)
    return Values(values, errors)


def _clifford_values(circuits: Mixture, paulis: np.ndarray, stop: Event | None) -> Values:
    """No string branches, so none is dropped."""
    values = np.zeros(len(paulis))
    for weight, circuit in circuits:
        strings = SingleStrings(paulis)
        for _ in strings.carry_back(circuit):
            check_stop(stop)
        values += weight * strings.values()
    return Values(values, np.zeros(len(paulis)))


def _run_round(
    circuits: Mixture, paulis: np.ndarray, threshold: float, max_strings: int, stop: Event | None
) -> _Round | None:
    """Propagate some terms at one threshold. None if they need over `max_strings` together."""
    values, squares, by_gate, by_small_rotation, work, dropping_gates = np.zeros((6, len(paulis)))
    most_strings = 0
    for weight, circuit in circuits:
        sums = PauliSums(paulis)
        dropped = []
        small_rotation_norms: dict[tuple[int, ...], np.ndarray] = {}
        for gate, whole_gate in zip(circuit.backward_to_zero, circuit.backward, strict=True):
            selection = sums.acting_on(gate.wires)
            if selection is None:
                continue
            check_stop(stop)
            dropped_here = sums.apply(gate, selection, threshold)
            if dropped_here is not None:
                dropped.append(dropped_here)
                if whole_gate.is_small_rotation:
                    earlier = small_rotation_norms.get(gate.wires, 0)
                    small_rotation_norms[gate.wires] = earlier + np.sqrt(dropped_here)
            most_strings = max(most_strings, sums.size)
            if most_strings > max_strings:
                return None
        dropped_squares = np.reshape(dropped, (-1, len(paulis)))  # (branching gates, terms)
        norms = np.sqrt(dropped_squares)
        values += weight * sums.values()
        squares += weight * dropped_squares.sum(axis=0)
        by_gate += weight * norms.sum(axis=0)
        by_small_rotation += weight * np.sqrt(sum(norm**2 for norm in small_rotation_norms.values()))
        work += sums.work
        dropping_gates += np.count_nonzero(norms > _LAST_THRESHOLD, axis=0)
    return _Round(values, squares, by_gate, by_small_rotation, work, dropping_gates, most_strings)


def readout_steps(qubits: np.ndarray, readers: np.ndarray, flipped: bool, centred: bool) -> Steps:
    """The noisy measurement as last steps, after which each Pauli has the mean of the signs read for it.

    Args:
        qubits: The measured qubits.
        readers: `(qubits, settings, 2, 4)`, from `density.readers`.
        flipped: Whether half of the draws flip the bit, and have it flipped back.
        centred: Whether the offset that a calibration finds is taken off each sign.
    """
    for qubit, reader in zip(qubits.tolist(), readers, strict=True):
        mean_signs = reader[:, 0] - reader[:, 1]  # (settings, Pauli components)
        if flipped:
            matrix = (mean_signs[:_FLIPPED] - mean_signs[_FLIPPED:]) / 2
        else:
            matrix = mean_signs[:_FLIPPED].copy()
        if centred and not flipped:
            # A calibration reads |0>, whose components are I and Z, with and without a flip.
            both_ways = mean_signs[_Z] + mean_signs[_Z + _FLIPPED]
            matrix[:, 0] -= (both_ways[0] + both_ways[_Z]) / 2
        matrix[0] = 1, 0, 0, 0  # a term ignores the qubits on which it is the identity
        yield (qubit,), matrix
