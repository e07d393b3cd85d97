"""Tasks for density matrices."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from threading import Event

import numpy as np

from ...circuits.tape import Indices
from ...planning.experiment import Block, Stream, child_seed
from ...planning.plan import Chunk, Place
from ...simulation.density import evolve
from ...simulation.sampling import sample
from .simulated_pub import NoisyCircuits, SimulatedPub

_BATCH = 2**18  # Pauli components of the states that advance together
_MOST_BINDINGS, _MOST_BLOCKS = 128, 32


def dense_tasks(pub: SimulatedPub, infinite_twirls: bool) -> Iterator[DenseTask]:
    """Pieces of work that can run in any order and place."""
    experiment, size = pub.experiment, 4 ** len(pub.noise.qubits)
    readers = None if pub.plan.exact else pub.readers()
    numbers, firsts = np.unique(experiment.rows.bindings, return_index=True)
    step = int(np.clip(_BATCH // (4 * size), 1, _MOST_BINDINGS))
    together = int(np.clip(_BATCH // (4 * size * min(step, len(numbers))), 1, _MOST_BLOCKS))
    for start, end in pairwise([*firsts[::step].tolist(), len(experiment.rows)]):
        for factor in range(len(experiment.noise_factors)):
            blocks = range(experiment.block_count(factor))
            averaged = pub.plan.exact or infinite_twirls
            for some in [blocks] if averaged else [blocks[i : i + together] for i in blocks[::together]]:
                yield DenseTask(pub, readers, infinite_twirls, factor, some, slice(start, end))


@dataclass(frozen=True, eq=False)
class DenseTask:
    """Some blocks of one noise factor, for some rows. Exact values have no `readers`."""

    pub: SimulatedPub
    readers: np.ndarray | None
    infinite_twirls: bool
    factor: int
    blocks: range
    rows: slice

    def __call__(self, stop: Event | None = None) -> list[Chunk]:
        experiment, measured = self.pub.experiment, self.pub.experiment.draws.qubits.tolist()
        bindings, of_row = np.unique(experiment.rows.bindings[self.rows], return_inverse=True)
        circuits, shape = NoisyCircuits(self.pub, bindings), (len(bindings), 4 ** len(measured))
        if self.readers is None or self.infinite_twirls:
            turns = self.pub.turns(self.factor)
            means = (
                (t, np.broadcast_to(evolve(circuits.mean(self.factor, t), measured, stop), shape))
                for t in turns
            )
            if self.readers is None:
                return [self._exact(np.asarray(sum(turns[turn] * state for turn, state in means)), of_row)]
            return [
                self._sample(state[None], of_row, self._untwirled(number), number)
                for turn, state in means
                for number in self.blocks[turn :: len(turns)]
            ]
        blocks = [experiment.block(self.factor, number) for number in self.blocks]
        twirls = [ops for block in blocks for ops in block.ops]
        most = max(_BATCH // (len(bindings) * 4 ** len(self.pub.noise.qubits)), 1)
        states = np.empty((len(twirls), *shape))
        for numbers, steps in circuits.twirled(twirls, most):
            states[numbers] = evolve(steps, measured, stop)
        by_block = np.split(states, np.cumsum([len(block.ops) for block in blocks])[:-1])
        return [
            self._sample(each, of_row, block, number)
            for each, block, number in zip(by_block, blocks, self.blocks, strict=True)
        ]

    def _untwirled(self, number: int) -> Block:
        experiment = self.pub.experiment
        draws = experiment.block_draws(self.factor, number)
        frames = np.zeros((len(draws), len(experiment.draws.qubits)), dtype=np.uint8)
        return Block(draws[:0], draws, 0 * draws, frames)

    def _exact(self, states: np.ndarray, of_row: Indices) -> Chunk:
        plan = self.pub.plan
        starts = plan.rows.starts[self.rows.start : self.rows.stop + 1]
        paulis = plan.paulis[plan.sums.kinds[plan.rows.terms[starts[0] : starts[-1]]]]
        values = states[of_row.repeat(np.diff(starts)), paulis @ 4 ** np.arange(paulis.shape[1])]
        return Chunk(Place(self.pub.experiment.index, self.factor, 0, self.rows.start), values)

    def _sample(self, states: np.ndarray, of_row: Indices, block: Block, number: int) -> Chunk:
        experiment, shots = self.pub.experiment, self.pub.shots
        assert self.readers is not None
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
                self.readers[np.arange(width), settings[some]],
                shots,
                rng,
            )
            for some in (slice(first, first + step) for first in range(0, draws * rows, step))
        ]
        place = Place(experiment.index, self.factor, int(block.draws[0]), self.rows.start)
        return Chunk(place, np.concatenate(bits).reshape(draws, rows, shots, -1))
