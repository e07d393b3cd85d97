"""Noisy circuits as Pauli transfer matrices: twirl by twirl, or averaged over all twirls."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from ..circuits.pauli_frames import anticommute
from ..circuits.tape import Indices, Op, OpTable
from ..circuits.twirling import NOTHING, MeanTwirl
from ..paths.transfer import Bindings, Steps, ideal_transfer
from .noise.active import ActiveNoise
from .schedule import Event, scheduled

_WAITS = ("delay", "id")


class _Parts(NamedTuple):
    ideal: np.ndarray
    error: np.ndarray | None


class Stepper:
    """Turns tapes into steps, with a leading axis for the bindings. It may add to their table."""

    def __init__(self, noise: ActiveNoise, table: OpTable, bindings: Bindings) -> None:
        self._noise, self._table, self._bindings = noise, table, bindings
        self._parts: dict[int, _Parts] = {}
        self._matrices: dict[tuple[int, float, int, bool], np.ndarray | None] = {}
        self._events: dict[tuple[int, float, int, bool], Event] = {}
        self._layers: dict[frozenset[frozenset[int]], list[list[int]]] = {}

    def twirled(self, ops: Indices) -> Steps:
        """The twirls in the rows of `ops`, side by side on a leading axis.

        A column in which they differ holds instructions on one qubit, or NOTHING.
        """
        if self._noise.layers:
            where, errors = self._layer_errors(ops[0])
            ops = np.insert(ops, where, errors, axis=1)
        varies = (ops != ops[0]).any(axis=0)
        choices, numbers = np.unique(ops[:, varies], return_inverse=True)
        singles = np.tile(np.eye(4), (len(choices), len(self._bindings), 1, 1))
        for place, index in enumerate(choices.tolist()):
            if (matrix := self._matrix(index)) is not None:
                singles[place] = matrix
        picks = numbers.reshape(len(ops), -1).T
        places = zip(ops.max(axis=0, initial=NOTHING).tolist(), varies.tolist(), strict=True)
        if self._noise.waiting is not None:
            mixed = self._mixed_events(choices, picks, singles)
            events = [next(mixed) if differs else self._event(index) for index, differs in places]
            yield from scheduled([each for each in events if each.qubits], self._noise.waiting, twirled=False)
            return
        columns = iter(picks)
        for index, differs in places:
            matrix = singles[next(columns)] if differs else self._matrix(index)
            if matrix is not None and self._noise.covers(op := self._table[index]):
                yield op.qubits, matrix

    def mean(self, mean: MeanTwirl) -> Steps:
        """The limit of infinitely many twirls."""
        if self._noise.layers:
            where, errors = self._layer_errors(mean.ops)
            added = (errors, *np.array([1, 1, 0]))
            mean = MeanTwirl(*(np.insert(each, where, more) for each, more in zip(mean, added, strict=True)))
        keys = zip(*(each.tolist() for each in mean), strict=True)
        if self._noise.waiting is not None:
            events = [self._event(*key) for key in keys]
            return scheduled([each for each in events if each.qubits], self._noise.waiting, twirled=True)
        matrices = ((key[0], self._matrix(*key)) for key in keys)
        return ((self._table[index].qubits, matrix) for index, matrix in matrices if matrix is not None)

    def _layer_errors(self, ops: Indices) -> tuple[Indices, Indices]:
        """Places in a fenced tape, and instructions for the noise of its layers that go before them."""
        assert self._noise.layers is not None
        found: list[tuple[int, int]] = []
        opening, gates = 0, set()
        for place, op in ((place, self._table[i]) for place, i in enumerate(ops.tolist()) if i != NOTHING):
            if op.name != "barrier":
                gates.update([frozenset(op.qubits)] if op.is_gate and len(op.qubits) == 2 else [])
                continue
            if (layer := frozenset(gates)) not in self._layers:
                sides = self._noise.layers.steps(layer, set(self._noise.qubits))
                self._layers[layer] = [[self._add_step(*step) for step in side] for side in sides]
            for at, side in zip((opening, place), self._layers[layer], strict=True):
                found += [(at, index) for index in side]
            opening, gates = place, set()
        where, errors = np.array(found, dtype=np.intp).reshape(-1, 2).T
        return where, errors

    def _add_step(self, qubits: tuple[int, ...], matrix: np.ndarray) -> int:
        # An rz takes no time, and no coupling takes notice of it.
        self._table.append(Op("rz", qubits))
        self._parts[len(self._table) - 1] = _Parts(matrix, None)
        return len(self._table) - 1

    def _event(self, index: int, chance: float = 1.0, group: int = 1, corrects: bool = False) -> Event:
        """An instruction on a scheduled device. Without qubits if it neither acts nor takes time."""
        if (key := (index, chance, group, corrects)) not in self._events:
            op = self._table[index]
            matrix = None if op.name in _WAITS else self._matrix(*key)
            # A pulse that only some twirls have takes its time in all, and the pause in its place none.
            runs = chance == 1 or (chance > 0 and op.name != "delay")
            seconds = self._noise.seconds(op, self._bindings) if runs else 0.0
            signs: tuple[float | None, ...] = ()
            if runs and self._noise.covers(op) and op.name not in (*_WAITS, "rz"):
                signs = (None,) if corrects else _signs_of_z(self._parts[index].ideal)
            matters = matrix is not None or op.name == "barrier" or not isinstance(seconds, float) or seconds
            self._events[key] = Event(
                op.qubits if matters else (), seconds, matrix, signs, op.name == "barrier"
            )
        return self._events[key]

    def _mixed_events(self, choices: Indices, picks: Indices, singles: np.ndarray) -> Iterator[Event]:
        """The event of each row of `picks`, in which twirl t runs `choices[row[t]]`."""
        events = [Event((), 0.0) if index == NOTHING else self._event(index) for index in choices.tolist()]
        seconds = np.zeros((len(events), max((np.size(each.seconds) for each in events), default=1)))
        for row, event in zip(seconds, events, strict=True):
            row[:] = event.seconds
        qubits = np.array([each.qubits[0] if each.qubits else -1 for each in events], dtype=np.intp)
        signs = np.array([(each.signs[0] or 0.0) if each.signs else 1.0 for each in events])
        kinds = [(each.matrix is not None, bool(each.signs), np.any(each.seconds)) for each in events]
        acts, pulses, timed = np.array(kinds, dtype=np.intp).reshape(-1, 3)[picks].sum(axis=1).T
        wires = qubits[picks].max(axis=1).tolist()
        for row, qubit, does_act, is_pulse, is_timed in zip(picks, wires, acts, pulses, timed, strict=True):
            yield Event(
                (qubit,) if qubit >= 0 else (),
                seconds[row] if is_timed else 0.0,
                singles[row] if does_act else None,
                (signs[row, None] if signs[row].all() else None,) if is_pulse else (),
            )

    def _matrix(
        self, index: int, chance: float = 1.0, group: int = 1, corrects: bool = False
    ) -> np.ndarray | None:
        """An instruction with its noise, as `MeanTwirl` describes it. None if it does nothing."""
        if (key := (index, chance, group, corrects)) not in self._matrices:
            covered = index != NOTHING and self._noise.covers(self._table[index])
            self._matrices[key] = self._combine(*key) if covered else None
        return self._matrices[key]

    def _combine(self, index: int, chance: float, group: int, corrects: bool) -> np.ndarray | None:
        op = self._table[index]
        if index not in self._parts:
            self._parts[index] = _Parts(
                ideal_transfer(op, self._bindings), self._noise.matrices(op, self._bindings)
            )
        ideal, error = self._parts[index]
        if error is None or not chance:
            return None if corrects else ideal
        size = error.shape[-1]
        error = chance * error * _survivors(size, group) + (1 - chance) * np.eye(size)
        # Aer puts the error before a measurement, and after all else.
        return error if corrects else ideal @ error if op.name == "measure" else error @ ideal


def _signs_of_z(ideal: np.ndarray) -> tuple[float | None, ...]:
    """For each qubit, the factor by which all these matrices multiply its Z, if they keep it."""
    factors = [ideal[:, code, code].round(12) for code in (2, 8) if code < ideal.shape[-1]]
    return tuple(float(each[0]) if abs(each.sum()) == len(each) else None for each in factors)


@cache
def _survivors(size: int, group: int) -> np.ndarray:
    """The entries of a transfer matrix that twirling over a group of Paulis leaves."""
    codes = np.arange(size)
    members = codes[(group >> codes) & 1 > 0]
    return anticommute((codes ^ codes[:, None])[..., None], members).sum(axis=-1) == 0
