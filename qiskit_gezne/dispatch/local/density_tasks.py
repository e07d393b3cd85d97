"""Density-matrix simulation of narrow circuits, in the Pauli basis.

The twirls of a block and many bindings advance together, and one state serves every measurement
basis. Handing each twirl to Aer as a circuit costs several times more than the simulation itself.
"""

from __future__ import annotations

from collections.abc import Iterator
from concurrent.futures import CancelledError
from dataclasses import dataclass
from itertools import pairwise
from threading import Event

import numpy as np
from qiskit.transpiler import Target

from ...circuits.pauli_frames import anticommute
from ...circuits.tape import Indices, Tape
from ...circuits.twirling import NOTHING
from ...paths.transfer import Bindings, evolve, has_transfer_matrix, ideal_transfer, is_unbound
from ...planning.experiment import Block, Experiment, Stream, child_seed
from ...planning.plan import Chunk, Place, PubPlan
from ...simulation.noise import Noise, idle_channel
from ...simulation.sampling import readers, sample

_BATCH = 2**18  # Pauli components of the states that advance together
_MOST_BINDINGS = 128
_EXACT_SHARES = 16  # choices of folded gates that an exact value at a fractional factor averages

Steps = Iterator[tuple[tuple[int, ...], np.ndarray]]


class DenseSimulation:
    """One experiment's noisy instructions as matrices. `exact` is its plan, if it takes no shots."""

    def __init__(
        self,
        experiment: Experiment,
        noise: Noise,
        target: Target,
        shots: int,
        infinite: bool,
        exact: PubPlan | None,
    ) -> None:
        self.experiment, self.shots, self.infinite, self.exact = experiment, shots, infinite, exact
        table, measured = experiment.circuit.tape.table, experiment.draws.qubits.tolist()
        order = [*sorted(set(experiment.circuit.qubits).difference(measured)), *reversed(measured)]
        self.axes = {qubit: axis for axis, qubit in enumerate(order)}
        ops = {
            i: op
            for i, op in enumerate(table)
            if has_transfer_matrix(op) and self.axes.keys() >= set(op.qubits)
        }
        relaxations = noise.relaxations(
            order, (op.operation.unit for op in ops.values() if op.name == "delay")
        )
        self.noise: dict[int, np.ndarray] = {}
        for index, op in ops.items():
            channels = noise.channel(op), idle_channel(op, relaxations) if op.name == "delay" else None
            self.noise[index] = np.eye(4 ** len(op.qubits))
            for channel in filter(None, channels):
                self.noise[index] = channel.matrix @ self.noise[index]
        self._unbound = [index for index, op in ops.items() if any(map(is_unbound, op.params))]
        self._ideal = {i: ideal_transfer(op, experiment.bindings[:1]) for i, op in ops.items()}
        self.readers = None if exact else readers(experiment.draws.qubits, noise, target)

    def ideal(self, bindings: Bindings) -> dict[int, np.ndarray]:
        """Each instruction's noiseless matrices at these bindings."""
        table = self.experiment.circuit.tape.table
        return self._ideal | {index: ideal_transfer(table[index], bindings) for index in self._unbound}

    def noisy(self, index: int, ideal: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """An instruction with its noise, which Aer puts before a measurement and after all else."""
        return ideal @ noise if self.experiment.circuit.tape.table[index].name == "measure" else noise @ ideal

    def tasks(self) -> Iterator[DenseTask]:
        """Pieces of work that can run in any order and place."""
        experiment, size = self.experiment, 4 ** len(self.axes)
        numbers, firsts = np.unique(experiment.rows.bindings, return_index=True)
        step = int(np.clip(_BATCH // (4 * size), 1, _MOST_BINDINGS))
        edges = [*firsts[::step].tolist(), len(experiment.rows)]
        for start, end in pairwise(edges):
            for factor in range(len(experiment.noise_factors)):
                blocks = range(experiment.block_count(factor))
                together = self.exact or self.infinite or size * min(step, len(numbers)) <= 4**6
                for some in [blocks] if together else [blocks[i : i + 1] for i in blocks]:
                    yield DenseTask(self, factor, some, slice(start, end))


@dataclass(frozen=True, eq=False)
class DenseTask:
    """Some blocks of one noise factor, for some rows."""

    simulation: DenseSimulation
    factor: int
    blocks: range
    rows: slice

    def __call__(self, stop: Event | None = None) -> list[Chunk]:
        simulation, experiment = self.simulation, self.simulation.experiment
        numbers, of_row = np.unique(experiment.rows.bindings[self.rows], return_inverse=True)
        gates = _Gates(simulation, experiment.bindings[numbers], stop or Event())
        if simulation.exact:
            return [self._exact(gates, of_row, simulation.exact)]
        chunks = []
        for number in self.blocks:
            if simulation.infinite:
                draws = experiment.block_draws(self.factor, number)
                frames = np.zeros((len(draws), len(experiment.draws.qubits)), dtype=np.uint8)
                block = Block(draws[:0], draws, 0 * draws, frames)
                states = gates.mean_states(experiment.folded(self.factor, number))[None]
            else:
                block = experiment.block(self.factor, number)
                states = gates.twirled_states(block.ops)
            chunks.append(self._sample(states, of_row, block, number))
        return chunks

    def _exact(self, gates: _Gates, of_row: Indices, plan: PubPlan) -> Chunk:
        experiment = self.simulation.experiment
        shares = 1 if experiment.noise_factors[self.factor] % 2 == 1 else _EXACT_SHARES
        states = sum(gates.mean_states(experiment.folded(self.factor, turn)) for turn in range(shares))
        starts = plan.rows.starts[self.rows.start : self.rows.stop + 1]
        paulis = plan.paulis[plan.sums.kinds[plan.rows.terms[starts[0] : starts[-1]]]]
        values = np.asarray(states)[of_row.repeat(np.diff(starts)), paulis @ 4 ** np.arange(paulis.shape[1])]
        return Chunk(Place(experiment.index, self.factor, 0, self.rows.start), values / shares)

    def _sample(self, states: np.ndarray, of_row: Indices, block: Block, number: int) -> Chunk:
        simulation, experiment = self.simulation, self.simulation.experiment
        assert simulation.readers is not None
        rng = np.random.default_rng(
            child_seed(experiment.seed, Stream.SHOTS, self.factor, number, self.rows.start)
        )
        settings = experiment.measurements(self.factor, block.draws, block.frames, self.rows)
        draws, rows, width = settings.shape
        twirls, bindings = block.twirls.repeat(rows), np.tile(of_row, draws)
        settings, step = settings.reshape(-1, width), max(_BATCH // states.shape[-1], 1)
        bits = [
            sample(
                states[twirls[some], bindings[some]],
                simulation.readers[np.arange(width), settings[some]],
                simulation.shots,
                rng,
            )
            for some in (slice(first, first + step) for first in range(0, draws * rows, step))
        ]
        place = Place(experiment.index, self.factor, int(block.draws[0]), self.rows.start)
        return Chunk(place, np.concatenate(bits).reshape(draws, rows, simulation.shots, -1))


class _Gates:
    """The matrices at some bindings, and the states that they make on the measured qubits."""

    def __init__(self, simulation: DenseSimulation, bindings: Bindings, stop: Event) -> None:
        self._simulation, self._count, self._stop = simulation, len(bindings), stop
        self._table, self._ideal = simulation.experiment.circuit.tape.table, simulation.ideal(bindings)
        self._means: dict[tuple[int, float, int, bool], np.ndarray] = {}
        self._last: tuple[Indices, np.ndarray] | None = None
        if not (simulation.exact or simulation.infinite):
            self._noisy = {
                i: simulation.noisy(i, each, simulation.noise[i]) for i, each in self._ideal.items()
            }
            self._singles = np.tile(np.eye(4), (len(self._table) + 1, len(bindings), 1, 1))
            for index, matrices in self._noisy.items():
                if matrices.shape[-1] == 4:
                    self._singles[index] = matrices

    def twirled_states(self, ops: Indices) -> np.ndarray:
        """`(twirls, bindings, components)` for the twirls in the rows of `ops`."""
        varies = (ops != ops[0]).any(axis=0).tolist()
        steps = (
            (self._table[index].qubits, self._singles[column] if differs else self._noisy[index])
            for index, column, differs in zip(
                ops.max(axis=0, initial=NOTHING).tolist(), ops.T, varies, strict=True
            )
            if index in self._noisy
        )
        return self._evolve(steps, (len(ops), self._count))

    def mean_states(self, tape: Tape) -> np.ndarray:
        """`(bindings, components)` in the limit of infinitely many twirls."""
        if self._last is None or not np.array_equal(self._last[0], tape.ops):
            experiment, ones = self._simulation.experiment, np.ones_like(tape.ops)
            mean = (
                experiment.circuit.twirler.mean(tape)
                if experiment.twirl_gates
                else (tape.ops, ones, ones, 0 * ones)
            )
            keys = zip(*(each.tolist() for each in mean), strict=True)
            steps = ((self._table[key[0]].qubits, self._mean(key)) for key in keys if key[0] in self._ideal)
            self._last = tape.ops, self._evolve(steps, (self._count,))
        return self._last[1]

    def _mean(self, key: tuple[int, float, int, bool]) -> np.ndarray:
        if key not in self._means:
            index, chance, group, corrects = key
            noise = self._simulation.noise[index]
            codes = np.arange(len(noise))
            survives = ~anticommute((codes ^ codes[:, None])[..., None], codes[(group >> codes) & 1 > 0]).any(
                axis=-1
            )
            noise = chance * noise * survives + (1 - chance) * np.eye(len(noise))
            self._means[key] = noise if corrects else self._simulation.noisy(index, self._ideal[index], noise)
        return self._means[key]

    def _evolve(self, steps: Steps, shape: tuple[int, ...]) -> np.ndarray:
        size = 4 ** len(self._simulation.experiment.draws.qubits)
        return np.broadcast_to(
            evolve(self._until_stopped(steps), self._simulation.axes)[..., :size], (*shape, size)
        )

    def _until_stopped(self, steps: Steps) -> Steps:
        for step in steps:
            if self._stop.is_set():
                raise CancelledError
            yield step
