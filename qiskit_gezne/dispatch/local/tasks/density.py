"""Tasks for density matrices, which simulate many twirls and bindings side by side."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from threading import Event

import numpy as np

from ....circuits.tape import Indices
from ....planning.experiment import Block, SeedKey, child_seed
from ....records.plan import Chunk, ChunkIndex
from ....simulation.density import evolve, sample
from ..simulated_pub import NoisyCircuits, SimulatedPub

_BATCH = 2**18  # Pauli components of the states that advance together
_MOST_BINDINGS = 128
_FEWEST_TWIRLS = 4
_MOST_TWIRLS = 256


def dense_tasks(pub: SimulatedPub, infinite_twirls: bool) -> Iterator[DenseTask]:
    """Pieces of work that can run in any order and place."""
    experiment = pub.experiment
    state_size = 4 ** len(pub.noise.qubits)
    readers = None if pub.plan.exact else pub.readers(averaged=infinite_twirls)
    first_rows = np.unique(experiment.rows.bindings, return_index=True)[1]
    bindings_per_task = int(np.clip(_BATCH // (_FEWEST_TWIRLS * state_size), 1, _MOST_BINDINGS))
    states_per_twirl = state_size * min(bindings_per_task, len(first_rows))
    twirls_per_task = int(np.clip(_BATCH // states_per_twirl, _FEWEST_TWIRLS, _MOST_TWIRLS))

    for start, stop in pairwise([*first_rows[::bindings_per_task].tolist(), len(experiment.rows)]):
        for factor in range(len(experiment.variants)):
            blocks = range(experiment.block_count(factor))
            if pub.plan.exact or infinite_twirls:
                yield DenseTask(pub, readers, True, factor, blocks, slice(start, stop))
                continue
            step = max(twirls_per_task // int(experiment.block_twirls(factor).max()), 1)
            for first in blocks[::step]:
                yield DenseTask(pub, readers, False, factor, blocks[first : first + step], slice(start, stop))


@dataclass(frozen=True, eq=False)
class DenseTask:
    """Some blocks of one noise factor, for some rows.

    Attributes:
        readers: See `density.readers`. None for exact values.
        averaged: Whether to take the limit of infinitely many twirls, in place of the twirls drawn.
    """

    pub: SimulatedPub
    readers: np.ndarray | None
    averaged: bool
    factor: int
    blocks: range
    rows: slice

    def __call__(self, stop: Event | None = None) -> list[Chunk]:
        bindings, binding_of_row = np.unique(
            self.pub.experiment.rows.bindings[self.rows], return_inverse=True
        )
        circuits = NoisyCircuits(self.pub, bindings)
        if not self.averaged:
            return self._run_twirls(circuits, binding_of_row, stop)

        measured = self.pub.experiment.draws.qubits.tolist()
        shape = (len(bindings), 4 ** len(measured))
        variant = self.pub.experiment.variants[self.factor]
        mean = np.zeros(shape)
        chunks = []
        for turn, share in self.pub.turns(self.factor).items():
            states = np.broadcast_to(evolve(circuits.mean(self.factor, turn), measured, stop), shape)
            mean += share * states
            for number in self.blocks:
                if variant.typical_turn(number) == turn:
                    chunks.append(self._sample_untwirled(states, binding_of_row, number))
        return [self._exact(mean, binding_of_row)] if self.readers is None else chunks

    def _run_twirls(
        self, circuits: NoisyCircuits, binding_of_row: Indices, stop: Event | None
    ) -> list[Chunk]:
        """Simulate the blocks' twirls in batches, and draw each batch's shots before the next."""
        experiment = self.pub.experiment
        measured = experiment.draws.qubits.tolist()
        blocks = [experiment.block(self.factor, number) for number in self.blocks]
        twirls = [ops for block in blocks for ops in block.ops]
        offsets = np.cumsum([0, *(len(block.ops) for block in blocks)])
        twirl_of_draw = np.concatenate(
            [b.twirls + offset for b, offset in zip(blocks, offsets, strict=False)]
        )
        settings = np.concatenate([experiment.measurements(self.factor, b, self.rows) for b in blocks])

        binding_count = int(binding_of_row.max()) + 1
        batch_size = max(_BATCH // (binding_count * 4 ** len(self.pub.noise.qubits)), 1)
        rng = self._rng(self.blocks[0])
        bits = np.empty((*settings.shape[:2], self.pub.shots, -(-len(measured) // 8)), dtype=np.uint8)
        for numbers, steps in circuits.twirled(twirls, batch_size):
            shape = (len(numbers), binding_count, 4 ** len(measured))
            states = np.broadcast_to(evolve(steps, measured, stop), shape)
            state_of_twirl = np.full(len(twirls), -1)
            state_of_twirl[numbers] = np.arange(len(numbers))
            draws = np.flatnonzero(state_of_twirl[twirl_of_draw] >= 0)
            state_of_draw = state_of_twirl[twirl_of_draw[draws]]
            bits[draws] = self._sample(states, state_of_draw, binding_of_row, settings[draws], rng)
        return [Chunk(self._place(blocks[0]), bits)]

    def _sample_untwirled(self, states: np.ndarray, binding_of_row: Indices, number: int) -> Chunk:
        """The bits of one block, whose draws all measure these `(bindings, components)` states."""
        experiment = self.pub.experiment
        draws = experiment.block_draws(self.factor, number)
        no_frames = np.zeros((len(draws), len(experiment.draws.qubits)), dtype=np.uint8)
        block = Block(draws[:0], draws, np.zeros_like(draws), no_frames)
        settings = experiment.measurements(self.factor, block, self.rows)
        bits = self._sample(states[None], block.twirls, binding_of_row, settings, self._rng(number))
        return Chunk(self._place(block), bits)

    def _sample(
        self,
        states: np.ndarray,
        state_of_draw: Indices,
        binding_of_row: Indices,
        settings: np.ndarray,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """`(draws, rows, shots, bytes)` bits, from `(twirls, bindings, components)` states."""
        assert self.readers is not None
        draws, rows, width = settings.shape
        run_states = state_of_draw.repeat(rows)
        run_bindings = np.tile(binding_of_row, draws)
        run_settings = settings.reshape(-1, width)
        step = max(_BATCH // max(states.shape[-1], self.pub.shots), 1)
        bits = []
        for first in range(0, draws * rows, step):
            runs = slice(first, first + step)
            readers = self.readers[np.arange(width), run_settings[runs]]
            bits.append(sample(states[run_states[runs], run_bindings[runs]], readers, self.pub.shots, rng))
        return np.concatenate(bits).reshape(draws, rows, self.pub.shots, -1)

    def _exact(self, states: np.ndarray, binding_of_row: Indices) -> Chunk:
        """The value of each term that the rows read, picked from `(bindings, components)` states."""
        plan = self.pub.plan
        starts = plan.rows.starts[self.rows.start : self.rows.stop + 1]
        terms = plan.rows.terms[starts[0] : starts[-1]]
        paulis = plan.paulis[plan.sums.kinds[terms]]
        components = paulis @ 4 ** np.arange(paulis.shape[1])
        values = states[binding_of_row.repeat(np.diff(starts)), components]
        return Chunk(ChunkIndex(self.pub.experiment.index, self.factor, 0, self.rows.start), values)

    def _rng(self, block: int) -> np.random.Generator:
        seed = child_seed(self.pub.experiment.seed, SeedKey.SHOTS, self.factor, block, self.rows.start)
        return np.random.default_rng(seed)

    def _place(self, block: Block) -> ChunkIndex:
        return ChunkIndex(self.pub.experiment.index, self.factor, int(block.draws[0]), self.rows.start)
