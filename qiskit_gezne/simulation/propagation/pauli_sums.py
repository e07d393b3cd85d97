"""Observables as weighted sums of Pauli strings, carried back through a circuit's fused gates.

This is the Heisenberg picture. A Clifford gate with Pauli noise turns each string into one other string. Any
other gate makes strings branch, so the sums grow, and strings of small weight are dropped.

A circuit's active qubits are numbered from 0, and called wires here. A Pauli on two wires has the code
`first + 4 * second`.
"""

from collections.abc import Iterator, Sequence
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from ...paths.transfer import Steps, fuse_pairs

_ROUND_OFF = 1e-13
# A gate counts as a small rotation if no Pauli passes more than this weight to a second one.
_SMALL_ROTATION = 0.05
# On |0>, X and Y have no value, and Z has that of I.
_ON_ZERO = np.array([[1.0, 0, 0, 0], [0, 0, 0, 0], [1, 0, 0, 0], [0, 0, 0, 0]])

_WIRES_PER_WORD = 32
_X_BITS = np.uint64(0x5555555555555555)
_GROUPS_AT_ONCE = 2**13  # so many are multiplied together, and stay in the processor's cache


class FusedGate:
    """Successive gates and errors on one or two wires, as one Pauli transfer matrix.

    Row c of `matrix` is the sum of Paulis that Pauli c goes back to.
    """

    def __init__(self, wires: tuple[int, ...], matrix: np.ndarray) -> None:
        self.wires = wires
        self.matrix = matrix

    @cached_property
    def permutation(self) -> tuple[np.ndarray, np.ndarray] | None:
        """The image and factor of each Pauli, if none branches and no two meet."""
        nonzero = abs(self.matrix) > _ROUND_OFF
        if (nonzero.sum(axis=0) != 1).any() or (nonzero.sum(axis=1) != 1).any():
            return None
        return nonzero.argmax(axis=1), self.matrix[nonzero]

    @cached_property
    def is_small_rotation(self) -> bool:
        """Whether this is nearly a Clifford gate: all branches but the main one are faint."""
        second_largest = np.sort(abs(self.matrix), axis=1)[:, -2]
        return bool(second_largest.max() < _SMALL_ROTATION)


class FusedCircuit:
    """A noisy circuit at one parameter binding, with `qubits[w]` on wire w.

    Attributes:
        backward: The gates from last to first.
        backward_to_zero: The same, but each wire's first gate also takes the value on |0>. That spares
            the strings that would end with no value, which are most of them.
    """

    def __init__(self, steps: Steps, qubits: Sequence[int]) -> None:
        wire_of = {qubit: wire for wire, qubit in enumerate(qubits)}
        self.backward: list[FusedGate] = []
        self.backward_to_zero: list[FusedGate] = []
        untouched = set(qubits)
        for gate_qubits, matrix in fuse_pairs(steps):
            wires = tuple(wire_of[qubit] for qubit in gate_qubits)
            gate = FusedGate(wires, matrix.reshape(matrix.shape[-2:]))
            self.backward.append(gate)
            if not untouched.isdisjoint(gate_qubits):
                starts = [_ON_ZERO if qubit in untouched else np.eye(4) for qubit in reversed(gate_qubits)]
                start = np.kron(*starts) if len(starts) > 1 else starts[0]
                gate = FusedGate(wires, gate.matrix @ start)
                untouched.difference_update(gate_qubits)
            self.backward_to_zero.append(gate)
        self.backward.reverse()
        self.backward_to_zero.reverse()

    @cached_property
    def is_clifford(self) -> bool:
        """Whether no string ever branches, as under Clifford gates with Pauli noise."""
        return all(gate.permutation is not None for gate in self.backward)

    @cached_property
    def non_unitality(self) -> float:
        """How far the median gate moves the fully mixed state: zero for Pauli noise, but not for T1."""
        shifts = [abs(gate.matrix[1:, 0]).max() for gate in self.backward]
        return float(np.median(shifts or [0.0]))


class SingleStrings:
    """Observables that each stay one string, in a circuit that `is_clifford`.

    Nothing has to be searched for or merged, so this is several times quicker than `PauliSums`.

    Attributes:
        paulis: `(wires, observables)` codes.
        weights: The coefficient of each string.
    """

    def __init__(self, paulis: np.ndarray) -> None:
        self.paulis = paulis.T.astype(np.intp, order="C")
        self.weights = np.ones(len(paulis))

    def carry_back(self, circuit: FusedCircuit) -> Iterator[tuple[FusedGate, np.ndarray]]:
        """Carry the strings to the start. Yields each gate, and the strings' codes as they meet it."""
        for gate in circuit.backward:
            assert gate.permutation is not None
            images, factors = gate.permutation
            if len(gate.wires) == 1:
                (wire,) = gate.wires
                codes = self.paulis[wire].copy()
                self.paulis[wire] = images[codes]
            else:
                first, second = gate.wires
                codes = self.paulis[first] + 4 * self.paulis[second]
                self.paulis[second], self.paulis[first] = np.divmod(images[codes], 4)
            self.weights *= factors[codes]
            yield gate, codes

    def values(self) -> np.ndarray:
        """Each observable's value on |0...0>."""
        return self.weights * ~(self.paulis & 1).any(axis=0)


class Selection(NamedTuple):
    """Some strings by their slots, and the code of each on the wires of one gate."""

    slots: np.ndarray
    codes: np.ndarray


class PauliSums:
    """Many observables at once. The string in slot i belongs to observable `owners[i]`, with `weights[i]`.

    A string takes two bits for each wire, in 64-bit words. Equal strings of one observable are found by a
    64-bit hash, which is linear in those bits, so that a change on two wires updates it in one step. A slot
    that is no longer used holds the identity with no weight.

    Args:
        paulis: `(observables, wires)` codes: the one string with which each observable starts.

    Attributes:
        size: The number of slots.
        work: For each observable, how many groups of strings were multiplied by a gate. That takes the time.
    """

    def __init__(self, paulis: np.ndarray) -> None:
        count, width = paulis.shape
        self.size = count
        self.work = np.zeros(count)
        self._count = count
        self._unused_slots = 0
        self._hash_keys = _hash_keys(width)
        self._words = np.zeros((-(-width // _WIRES_PER_WORD), count), dtype=np.uint64)
        # Each observable's hashes start from a number of their own, so they never meet another's.
        self._hashes: np.ndarray = np.random.default_rng(1).integers(2**64, size=(count,), dtype=np.uint64)
        self._owners: np.ndarray = np.arange(count)
        self._weights: np.ndarray = np.ones(count)
        # On all other wires, every string is the identity.
        self._light_cone = set(np.flatnonzero(paulis.any(axis=0)).tolist())
        for wire in self._light_cone:
            self._multiply(self._owners, (wire,), paulis[:, wire])

    @property
    def owners(self) -> np.ndarray:
        """The observable of each string."""
        return self._owners[: self.size]

    @property
    def weights(self) -> np.ndarray:
        """The coefficient of each string."""
        return self._weights[: self.size]

    def acting_on(self, wires: tuple[int, ...]) -> Selection | None:
        """The strings that are not the identity on these wires. None if there is none."""
        if self._light_cone.isdisjoint(wires):
            return None
        masks: dict[int, int] = {}
        for wire in wires:
            word, position = divmod(wire, _WIRES_PER_WORD)
            masks[word] = masks.get(word, 0) | (3 << 2 * position)
        masked = [self._words[word, : self.size] & np.uint64(mask) for word, mask in masks.items()]
        bits = masked[0] if len(masked) == 1 else masked[0] | masked[1]
        slots = np.flatnonzero(bits != 0)
        if not len(slots):
            self._light_cone.difference_update(wires)
            return None
        codes = np.zeros(len(slots), dtype=np.uint64)
        for leg, wire in enumerate(wires):
            word, position = divmod(wire, _WIRES_PER_WORD)
            codes |= ((self._words[word][slots] >> 2 * position) & 3) << 2 * leg
        return Selection(slots, codes.view(np.int64))

    def apply(self, gate: FusedGate, selection: Selection, threshold: float) -> np.ndarray | None:
        """Carry the strings that `acting_on(gate.wires)` selected back through the gate.

        Where strings branch, those whose weight is at most `threshold` are dropped.

        Returns:
            For each observable, the sum of the squared weights that were dropped. None if nothing branched.
        """
        self._light_cone.update(gate.wires)
        if gate.permutation is None:
            return self._branch(gate, selection, threshold)
        slots, codes = selection
        images, factors = gate.permutation
        self._weights[slots] *= factors[codes]
        self._multiply(slots, gate.wires, codes ^ images[codes])
        return None

    def _branch(self, gate: FusedGate, selection: Selection, threshold: float) -> np.ndarray:
        """Strings that agree on all other wires form a group, which the gate maps to itself.

        So each group is written as a row of 4 or 16 weights, one for each code, and multiplied by the
        gate's matrix. An entry of these rows is numbered `group * size + code`.
        """
        size = len(gate.matrix)
        hashes_elsewhere = self._hashes[selection.slots] ^ self._hash_table(gate.wires)[selection.codes]
        order = hashes_elsewhere.argsort()
        hashes_elsewhere = hashes_elsewhere[order]
        slots = selection.slots[order]
        codes = selection.codes[order]
        weights = self._weights[slots]

        begins_group = np.concatenate([[True], hashes_elsewhere[1:] != hashes_elsewhere[:-1]])
        groups = begins_group.cumsum() - 1
        group_starts = np.flatnonzero(begins_group)
        group_owners = self._owners[slots[group_starts]]
        group_count = len(group_starts)
        self.work += np.bincount(group_owners, minlength=self._count)

        kept_entries = []
        kept_weights = []
        dropped = np.zeros(self._count)
        for first in range(0, group_count, _GROUPS_AT_ONCE):
            end = min(first + _GROUPS_AT_ONCE, group_count)
            members = slice(group_starts[first], group_starts[end] if end < group_count else None)
            entries = (groups[members] - first) * size + codes[members]
            before = np.bincount(entries, weights[members], (end - first) * size).reshape(-1, size)
            after = before @ gate.matrix
            large = np.flatnonzero(abs(after) > threshold)
            kept_entries.append(large + first * size)
            kept_weights.append(after.ravel()[large])
            after.ravel()[large] = 0
            dropped += np.bincount(group_owners[first:end], np.einsum("gc,gc->g", after, after), self._count)

        # Each new string is a copy of its group's first one, with another code on the gate's wires.
        entries = np.concatenate(kept_entries)
        parents = group_starts[entries >> 2 * len(gate.wires)]
        new_codes = entries & (size - 1)
        new_slots = self._replace(slots, slots[parents])
        self._weights[new_slots] = np.concatenate(kept_weights)
        self._multiply(new_slots, gate.wires, codes[parents] ^ new_codes)
        if 4 * self._unused_slots > self.size:
            self.keep(np.flatnonzero(self.weights))
        return dropped

    def keep(self, slots: np.ndarray) -> None:
        """Drop all but these strings."""
        self._words = self._words.take(slots, axis=1)
        self._hashes = self._hashes[slots]
        self._owners = self._owners[slots]
        self._weights = self._weights[slots]
        self.size = len(slots)
        self._unused_slots = 0

    def values(self) -> np.ndarray:
        """Each observable's value on |0...0>: the total weight of its strings of I and Z."""
        is_diagonal = ~(self._words[:, : self.size] & _X_BITS).any(axis=0)
        return np.bincount(self.owners, self.weights * is_diagonal, self._count)

    def images_of_zero(self) -> tuple[np.ndarray, np.ndarray]:
        """Where each string takes |0...0>: a number for that state (-1 for itself), and the amplitude."""
        words = self._words[:, : self.size]
        flipped = words & _X_BITS
        states_as_bytes = np.ascontiguousarray(flipped.T).view(f"V{8 * len(words)}")
        _, numbers = np.unique(states_as_bytes, return_inverse=True)
        y_count = np.bitwise_count(flipped & (words >> 1)).sum(axis=0)  # Y|0> = i|1>
        states = np.where(flipped.any(axis=0), numbers.ravel(), -1)
        return states, self.weights * 1j ** (y_count % 4)

    def _replace(self, old_slots: np.ndarray, sources: np.ndarray) -> np.ndarray:
        """Replace some strings by copies of those in the slots `sources`. Returns the copies' slots."""
        slots = old_slots[: len(sources)]
        freed = old_slots[len(sources) :]
        missing = len(sources) - len(old_slots)
        if missing > 0:
            slots = np.concatenate([old_slots, np.arange(self.size, self.size + missing)])
            self.size += missing
            self._make_room()
        for array in (*self._words, self._hashes, self._owners):
            array[slots] = array[sources]
        if len(freed):
            self._words[:, freed] = 0
            self._weights[freed] = 0
            self._unused_slots += len(freed)
        return slots

    def _make_room(self) -> None:
        if self.size > len(self._weights):
            padding = (0, self.size * 3 // 2 - len(self._weights))
            self._words = np.pad(self._words, ((0, 0), padding))
            self._hashes = np.pad(self._hashes, padding)
            self._owners = np.pad(self._owners, padding)
            self._weights = np.pad(self._weights, padding)

    def _multiply(self, slots: np.ndarray, wires: tuple[int, ...], codes: np.ndarray) -> None:
        """Multiply these strings by the coded Paulis on these wires, ignoring the phase."""
        self._hashes[slots] ^= self._hash_table(wires)[codes]
        bits = codes.astype(np.uint64)
        for leg, wire in enumerate(wires):
            word, position = divmod(wire, _WIRES_PER_WORD)
            self._words[word][slots] ^= ((bits >> 2 * leg) & 3) << 2 * position

    def _hash_table(self, wires: tuple[int, ...]) -> np.ndarray:
        """What each code on these wires adds to a string's hash."""
        first = self._hash_keys[wires[0]]
        if len(wires) == 1:
            return first
        return (self._hash_keys[wires[1], :, None] ^ first).ravel()


@cache
def _hash_keys(width: int) -> np.ndarray:
    """`(wires, 4)` random numbers, which combine by xor as the Paulis multiply."""
    x, z = np.random.default_rng(0).integers(2**64, size=(2, width), dtype=np.uint64)
    return np.stack([0 * x, x, z, x ^ z], axis=1)
