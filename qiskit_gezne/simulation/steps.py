"""Noisy circuits as Pauli transfer matrices: twirl by twirl, or averaged over all twirls."""

from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np

from ..circuits.bindings import Bindings
from ..circuits.pauli_frames import PAULIS, anticommute, transfer_matrix
from ..circuits.tape import Indices, Op, OpTable
from ..circuits.twirling import NOTHING, MeanTwirl
from ..paths.transfer import Steps, ideal_transfer
from .noise.active import ActiveNoise
from .schedule import TimedOp, scheduled_steps

_WAITS = ("delay", "id")
_Z_CODES = (2, 8)  # Z on a gate's first qubit, and on its second

#: One entry of each of the arrays of a `MeanTwirl`: an index into the table, a chance, a group of Paulis,
#: and whether the instruction only corrects the frame.
_Entry = tuple[int, float, int, bool]


def _untwirled(index: int) -> _Entry:
    """An instruction that always runs, with its noise as it is: the group holds only the identity."""
    return index, 1.0, 1, False


class Stepper:
    """Turns tapes into steps, whose matrices have a leading axis for the bindings.

    Each distinct instruction is worked out once. The noise of layers is added to `table` as instructions.
    """

    def __init__(self, noise: ActiveNoise, table: OpTable, bindings: Bindings) -> None:
        self._noise = noise
        self._table = table
        self._bindings = bindings
        self._ideal_and_error: dict[int, tuple[np.ndarray, np.ndarray | None]] = {}
        self._matrices: dict[_Entry, np.ndarray | None] = {}
        self._timed_ops: dict[_Entry, TimedOp] = {}
        # By a layer's gates, the instructions for its noise before and after it.
        self._layer_noise: dict[frozenset[frozenset[int]], tuple[list[int], list[int]]] = {}

    def twirled(self, ops: Indices) -> Steps:
        """The steps of several twirls at once.

        Args:
            ops: `(twirls, columns)`, as `alignment` gives them: a column in which the twirls differ holds
                instructions on one qubit, or NOTHING. Its step is `(twirls, bindings, 4, 4)`.
        """
        if self._noise.layers:
            positions, errors = self._layer_errors(ops[0])
            ops = np.insert(ops, positions, errors, axis=1)
        differs = (ops != ops[0]).any(axis=0)
        options, choices = np.unique(ops[:, differs], return_inverse=True)
        choices = choices.reshape(len(ops), -1).T  # (differing columns, twirls) indices into `options`
        option_matrices = np.tile(np.eye(4), (len(options), len(self._bindings), 1, 1))
        for position, index in enumerate(options.tolist()):
            if (matrix := self._matrix(_untwirled(index))) is not None:
                option_matrices[position] = matrix
        # Any instruction of a column tells its qubits. The largest index is never NOTHING.
        columns = zip(ops.max(axis=0, initial=NOTHING).tolist(), differs.tolist(), strict=True)

        if self._noise.waiting is not None:
            mixed = self._mixed_timed_ops(options, choices, option_matrices)
            timed = [
                next(mixed) if is_mixed else self._timed(_untwirled(index)) for index, is_mixed in columns
            ]
            yield from scheduled_steps([op for op in timed if op.qubits], self._noise.waiting, twirled=False)
            return
        next_choices = iter(choices)
        for index, is_mixed in columns:
            matrix = option_matrices[next(next_choices)] if is_mixed else self._matrix(_untwirled(index))
            if matrix is not None and self._noise.covers(self._table[index]):
                yield self._table[index].qubits, matrix

    def mean(self, mean: MeanTwirl) -> Steps:
        """The steps in the limit of infinitely many twirls."""
        if self._noise.layers:
            positions, errors = self._layer_errors(mean.ops)
            mean = MeanTwirl(
                ops=np.insert(mean.ops, positions, errors),
                chances=np.insert(mean.chances, positions, 1.0),
                groups=np.insert(mean.groups, positions, 1),
                corrects=np.insert(mean.corrects, positions, False),
            )
        entries = zip(*(array.tolist() for array in mean), strict=True)
        if self._noise.waiting is not None:
            timed = map(self._timed, entries)
            yield from scheduled_steps([op for op in timed if op.qubits], self._noise.waiting, twirled=True)
            return
        for entry in entries:
            if (matrix := self._matrix(entry)) is not None:
                yield self._table[entry[0]].qubits, matrix

    def _matrix(self, entry: _Entry) -> np.ndarray | None:
        """An instruction with its noise. None if it does nothing to the active qubits."""
        if entry not in self._matrices:
            index = entry[0]
            acts = index != NOTHING and self._noise.covers(self._table[index])
            self._matrices[entry] = self._noisy_matrix(*entry) if acts else None
        return self._matrices[entry]

    def _noisy_matrix(self, index: int, chance: float, group: int, corrects: bool) -> np.ndarray | None:
        """The ideal matrix, and an error that is twirled over `group` and occurs with `chance`."""
        op = self._table[index]
        if index not in self._ideal_and_error:
            ideal = ideal_transfer(op, self._bindings)
            self._ideal_and_error[index] = (ideal, self._noise.matrices(op, self._bindings))
        ideal, error = self._ideal_and_error[index]
        if error is None or not chance:
            return None if corrects else ideal
        if (extra := self._noise.extra_angles(op, self._bindings, twirled=group != 1)) is not None:
            ideal = ideal @ _rotations(op.name, extra)
        size = error.shape[-1]
        error = chance * error * _twirl_mask(size, group) + (1 - chance) * np.eye(size)
        if corrects:
            return error
        # Aer puts the error before a measurement, and after all else.
        return ideal @ error if op.name == "measure" else error @ ideal

    def _timed(self, entry: _Entry) -> TimedOp:
        """An instruction on a scheduled device."""
        if entry in self._timed_ops:
            return self._timed_ops[entry]
        index, chance, _, corrects = entry
        op = self._table[index]
        is_barrier = op.name == "barrier"
        matrix = None if op.name in _WAITS else self._matrix(entry)
        # A pulse that only some twirls have takes its time in all, and the pause in its place none.
        runs = chance == 1 or (chance > 0 and op.name != "delay")
        seconds = self._noise.seconds(op, self._bindings) if runs else 0.0
        z_signs: tuple[float | None, ...] = ()
        if runs and self._noise.covers(op) and op.name not in (*_WAITS, "rz"):
            z_signs = (None,) if corrects else _z_signs(self._ideal_and_error[index][0])
        takes_time = not isinstance(seconds, float) or seconds > 0
        qubits = op.qubits if matrix is not None or is_barrier or takes_time else ()
        self._timed_ops[entry] = TimedOp(qubits, seconds, matrix, z_signs, is_barrier)
        return self._timed_ops[entry]

    def _mixed_timed_ops(self, options: Indices, choices: Indices, matrices: np.ndarray) -> Iterator[TimedOp]:
        """One `TimedOp` for each column in which the twirls differ.

        Args:
            options: The single-qubit instructions that occur in those columns, and NOTHING.
            choices: `(columns, twirls)` indices into `options`.
            matrices: `(options, bindings, 4, 4)`.
        """
        timed = [
            TimedOp((), 0.0) if index == NOTHING else self._timed(_untwirled(index))
            for index in options.tolist()
        ]
        seconds = np.zeros((len(timed), max((np.size(op.seconds) for op in timed), default=1)))
        for row, op in zip(seconds, timed, strict=True):
            row[:] = op.seconds
        qubits = np.array([op.qubits[0] if op.qubits else -1 for op in timed], dtype=np.intp)
        # A sign of 0 stands for turning Z away.
        z_signs = np.array([(op.z_signs[0] or 0.0) if op.z_signs else 1.0 for op in timed])

        column_qubits = qubits[choices].max(axis=1).tolist()

        def in_any_twirl(by_option: Any) -> Any:
            return np.array(by_option, dtype=bool)[choices].any(axis=1)

        acts = in_any_twirl([op.matrix is not None for op in timed])
        has_pulse = in_any_twirl([bool(op.z_signs) for op in timed])
        takes_time = in_any_twirl(seconds.any(axis=1))
        turns_z = in_any_twirl(z_signs == 0)
        for column, (chosen, qubit) in enumerate(zip(choices, column_qubits, strict=True)):
            signs: tuple[np.ndarray | None, ...] = ()
            if has_pulse[column]:
                signs = (None if turns_z[column] else z_signs[chosen, None],)
            yield TimedOp(
                qubits=(qubit,) if qubit >= 0 else (),
                seconds=seconds[chosen] if takes_time[column] else 0.0,
                matrix=matrices[chosen] if acts[column] else None,
                z_signs=signs,
            )

    def _layer_errors(self, ops: Indices) -> tuple[Indices, Indices]:
        """Positions in a tape whose layers stand between barriers, and the noise to insert before each."""
        insertions: list[tuple[int, int]] = []
        layer_start = 0
        gates: set[frozenset[int]] = set()
        for position, index in enumerate(ops.tolist()):
            if index == NOTHING:
                continue
            op = self._table[index]
            if op.name == "barrier":
                before, after = self._noise_of_layer(frozenset(gates))
                insertions += [(layer_start, error) for error in before]
                insertions += [(position, error) for error in after]
                layer_start = position
                gates = set()
            elif op.is_gate and len(op.qubits) == 2:
                gates.add(frozenset(op.qubits))
        positions, errors = np.array(insertions, dtype=np.intp).reshape(-1, 2).T
        return positions, errors

    def _noise_of_layer(self, gates: frozenset[frozenset[int]]) -> tuple[list[int], list[int]]:
        assert self._noise.layers is not None
        if gates not in self._layer_noise:
            before, after = self._noise.layers.steps(gates, set(self._noise.qubits))
            self._layer_noise[gates] = (
                [self._add_instruction(*step) for step in before],
                [self._add_instruction(*step) for step in after],
            )
        return self._layer_noise[gates]

    def _add_instruction(self, qubits: tuple[int, ...], matrix: np.ndarray) -> int:
        """Add a step to the table. It is called rz, so that it takes no time and is no pulse."""
        index = len(self._table)
        self._table.append(Op("rz", qubits))
        self._ideal_and_error[index] = (matrix, None)
        return index


def _rotations(name: str, angles: np.ndarray) -> np.ndarray:
    """The transfer matrices of an rx or rzz at these angles."""
    axis = PAULIS[1][1] if name == "rx" else PAULIS[2][10]
    halves = angles[:, None, None, None] / 2
    return transfer_matrix(np.cos(halves) * np.eye(len(axis)) - 1j * np.sin(halves) * axis)


def _z_signs(ideal: np.ndarray) -> tuple[float | None, ...]:
    """For each qubit of a gate, the sign that it gives Z at all bindings. None if there is no such sign."""
    signs: list[float | None] = []
    for code in _Z_CODES:
        if code < ideal.shape[-1]:
            factors = ideal[:, code, code].round(12)
            signs.append(float(factors[0]) if abs(factors.sum()) == len(factors) else None)
    return tuple(signs)


@cache
def _twirl_mask(size: int, group: int) -> np.ndarray:
    """The entries of a transfer matrix that survive twirling over a group, given as a bit mask of codes.

    Entry (P, Q) survives if P·Q commutes with the whole group. For all Paulis, that leaves the diagonal.
    """
    codes = np.arange(size)
    members = codes[(group >> codes) & 1 > 0]
    products = codes ^ codes[:, None]
    return anticommute(products[..., None], members).sum(axis=-1) == 0
