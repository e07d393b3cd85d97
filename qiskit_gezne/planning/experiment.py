"""An Experiment: the circuits that carry out one entry of a Plan.

The circuits are not kept. They are drawn block by block from seeds, so that any process can draw
any block, and a simulator gets the very circuits that a device would.
"""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ..circuits.bindings import Bindings
from ..circuits.folding import Folding
from ..circuits.layers import Layered
from ..circuits.pauli_frames import anticommute
from ..circuits.tape import Indices, Tape
from ..circuits.twirling import Pulses, balanced_codes
from ..records.plan import Draws, Plan
from ..records.rzz_errors import RzzErrors
from ..records.terms import Rows
from .inputs.pubs import Pub
from .prepared import PreparedCircuit

_CACHED_INSTRUCTIONS = 2_000_000
#: How many times a round of partial folds is run before a fresh one is drawn. Twirls of one fold are
#: quick to draw and to simulate together, and the choice of layers matters far less than the twirls do.
RUNS_PER_ROUND = 8


class SeedKey(IntEnum):
    """Keys for the independent uses of one seed."""

    FLIPS = 0
    FOLDS = 1
    TWIRLS = 2
    SHOTS = 3
    FIT = 4
    CALIBRATION = 5
    PUB = 6
    REFERENCE = 7
    COPY = 8
    ROTATIONS = 9


def child_seed(seed: np.random.SeedSequence, *key: int) -> np.random.SeedSequence:
    """The seed's child with this key, whatever has been spawned before."""
    return np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, *key))


def draw_flips(
    counts: Sequence[int], width: int, twirl: bool, seed: np.random.SeedSequence
) -> tuple[np.ndarray, ...]:
    """For each count, `(count, width)` measurement flips: balanced in each group, or zero if not `twirl`."""
    rng = np.random.default_rng(child_seed(seed, SeedKey.FLIPS))
    return tuple(balanced_codes(rng, count, width) & twirl for count in counts)


class Variant(NamedTuple):
    """One version of an experiment's circuit: folded to a noise factor, or started wrong as a probe.

    Its draws are divided into *blocks*. The twirls of a block are drawn together and fold the same
    layers. A block is one group, or all the draws of one circuit if twirls share circuits.

    Attributes:
        folding: What is folded. None leaves the circuit as it is.
        bounds: `(blocks + 1,)` the first draw of each block, and then the number of draws.
        flipped: The qubits that start in |1>.
    """

    folding: Folding | None
    bounds: Indices
    flipped: tuple[int, ...] = ()

    @property
    def block_count(self) -> int:
        """The number of blocks. An exact pub has none."""
        return len(self.bounds) - 1

    def turn(self, block: int) -> int:
        """Which of the folding's turns a block takes."""
        if self.folding is None:
            return 0
        length = self.folding.round_length
        round_number = block // (length * RUNS_PER_ROUND)
        return (round_number * length + block % length) % len(self.folding.extra)

    def typical_turn(self, block: int) -> int:
        """The turn of the first round that stands for this block's, since whole rounds fold alike."""
        length = self.folding.round_length if self.folding else 1
        in_whole_round = block < self.block_count // length * length
        return block % length if in_whole_round else self.turn(block)

    def typical_turns(self) -> dict[int, float]:
        """The few turns that stand for all blocks, each with its share of the draws."""
        if not self.block_count:
            length = self.folding.round_length if self.folding else 1
            return dict.fromkeys(range(length), 1 / length)
        draws: Counter[int] = Counter()
        for block, size in enumerate(np.diff(self.bounds).tolist()):
            draws[self.typical_turn(block)] += size
        return {turn: count / draws.total() for turn, count in draws.items()}

    def noise_factor(self) -> float:
        """The factor as realised: the mean over all draws of how many times the gates they run."""
        if self.folding is None:
            return 1.0
        if not self.block_count:
            return round(float(self.folding.factors[: self.folding.round_length].mean()), 12)
        turns = [self.turn(block) for block in range(self.block_count)]
        return round(float(np.average(self.folding.factors[turns], weights=np.diff(self.bounds))), 12)


def block_bounds(draws: int, group: int, blocks: int | None = None) -> Indices:
    """Bounds that divide the draws into about equal blocks of whole groups: by default, one group each.

    >>> block_bounds(22, 4).tolist(), block_bounds(22, 4, 2).tolist()
    ([0, 4, 8, 12, 16, 20, 22], [0, 12, 22])
    """
    groups = math.ceil(draws / group)
    blocks = groups if blocks is None else min(blocks, groups)
    first_groups = np.arange(blocks + 1) * groups // max(blocks, 1)
    return np.minimum(first_groups * group, draws)


class Block(NamedTuple):
    """The twirled circuits of one block.

    Attributes:
        ops: `(twirls, positions)` instructions, padded with NOTHING.
        draws: `(draws,)` the numbers of the block's draws.
        twirls: `(draws,)` the row of `ops` that each draw runs.
        frames: `(draws, measured qubits)` the Pauli that the twirl leaves for the measurement to undo.
    """

    ops: Indices
    draws: Indices
    twirls: Indices
    frames: np.ndarray


@dataclass(frozen=True, eq=False, kw_only=True)
class Experiment:
    """The circuits of a pub, a copy, a reference or a calibration.

    Methods take `factor`, an index into `variants`.

    Attributes:
        index: Its place in `Plan.pubs`, or a negative number for a calibration.
        circuit: The circuit, ready to fold and twirl.
        bindings: The parameter values.
        rows: The bindings and bases that every draw runs.
        draws: The measurement flips.
        variants: One for each noise factor, and then one for each probe of preparation error.
        seed: The source of its twirls and simulated shots.
        repeats: How many consecutive draws run the same twirl.
        host: For a reference, the experiment that it checks.
        copies: How many copies run side by side in each of its circuits.
        expected_rate: A typical term's decay per unit of noise factor, if the device reports errors.
        rzz_errors: The over-rotations that writers and simulators correct, if any.
    """

    index: int
    circuit: PreparedCircuit
    bindings: Bindings
    rows: Rows
    draws: Draws
    variants: tuple[Variant, ...]
    seed: np.random.SeedSequence
    repeats: int = 1
    host: Experiment | None = None
    copies: int = 1
    expected_rate: float | None = None
    rzz_errors: RzzErrors | None = None
    noise_factors: tuple[float, ...] = field(init=False)
    _folded: dict[tuple[int, int], Tape] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "noise_factors", tuple(variant.noise_factor() for variant in self.variants))

    @property
    def twirl_gates(self) -> bool:
        """Whether the gates are twirled."""
        return self.circuit.twirling is not None

    @property
    def shares_circuits(self) -> bool:
        """Whether the twirls of a block have the same pulses, and so are one circuit with many angles."""
        return self.draws.circuit_starts is not None

    @property
    def runs_in_host(self) -> bool:
        """Whether this is a reference that needs no circuits of its own, only other angles in its host's."""
        return self.host is not None and self.shares_circuits

    @property
    def active_qubits(self) -> list[int]:
        """The qubits that have a gate or are measured, in ascending order."""
        return sorted({*self.circuit.qubits, *self.draws.qubits.tolist()})

    def turns(self, factor: int) -> int:
        """How many different choices of folded layers this factor has."""
        folding = self.variants[factor].folding
        return 1 if folding is None else len(folding.extra)

    def block_count(self, factor: int) -> int:
        """How many blocks are run at this factor."""
        return self.variants[factor].block_count if len(self.rows) else 0

    def block_draws(self, factor: int, block: int) -> Indices:
        """The draws that make up a block."""
        bounds = self.variants[factor].bounds
        return np.arange(bounds[block], bounds[block + 1])

    def block_twirls(self, factor: int) -> Indices:
        """`(blocks,)` the number of twirls in each block."""
        sizes = np.diff(self.variants[factor].bounds)[: self.block_count(factor)]
        return -(-sizes // self.repeats)

    def block_circuits(self, factor: int) -> Indices:
        """`(blocks,)` the number of circuits that a device is sent for each block."""
        twirls = self.block_twirls(factor)
        return twirls if self.twirl_gates and not self.shares_circuits else np.ones_like(twirls)

    def circuit_counts(self) -> list[int]:
        """How many circuits a device is sent for each variant.

        In a shared circuit, starting in |1> only changes angles, so a probe needs no circuit of its own.
        The exception is a qubit that rests untwirled during a layer before its first gate.
        """
        counts = [int(self.block_circuits(factor).sum()) for factor in range(len(self.variants))]
        if not self.shares_circuits:
            return counts
        layers = set(self.circuit.layered.layers)
        resting = {qubit for layer in layers for qubit in layer.closing if qubit not in layer.opening}
        for factor, variant in enumerate(self.variants):
            if self.runs_in_host or (variant.flipped and resting.isdisjoint(variant.flipped)):
                counts[factor] = 0
        return counts

    def seconds(self, factor: int) -> float:
        """How long the gates of one shot take at this factor, on average."""
        turns = self.variants[factor].typical_turns()
        seconds = [self.circuit.seconds(self.folded(factor, turn), self.bindings) for turn in turns]
        return float(np.dot(seconds, list(turns.values())))

    def folded(self, factor: int, turn: int) -> Tape:
        """The circuit of one turn at this factor, before twirling."""
        tape = self._folded.get((factor, turn))
        if tape is None:
            variant = self.variants[factor]
            tape = self.circuit.fold(variant.folding, turn, variant.flipped)
            if len(tape.ops) * (len(self._folded) + 1) > _CACHED_INSTRUCTIONS:
                self._folded.clear()
            self._folded[factor, turn] = tape
        return tape

    def block(self, factor: int, block: int) -> Block:
        """Fold the circuit, and then twirl every layer afresh, so that copies of a gate differ too."""
        tape = self.folded(factor, self.variants[factor].turn(block))
        draws = self.block_draws(factor, block)
        frames = np.zeros((len(draws), self.circuit.template.num_qubits), dtype=np.uint8)
        if not self.twirl_gates or not isinstance(tape, Layered):
            return Block(tape.ops[None], draws, np.zeros_like(draws), frames[:, self.draws.qubits])

        twirls = np.arange(len(draws)) // self.repeats
        rng = np.random.default_rng(child_seed(self.seed, SeedKey.TWIRLS, factor, block))
        drawn = self.circuit.twirler.draw(tape, int(twirls[-1]) + 1, rng, self._pulses(factor, block))
        frames[:, : drawn.frames.shape[1]] = drawn.frames[twirls]
        return Block(drawn.ops, draws, twirls, frames[:, self.draws.qubits])

    def _pulses(self, factor: int, block: int) -> Pulses | None:
        """Where a shared circuit has its x pulses. Circuits come in pairs with opposite choices."""
        if not self.shares_circuits:
            return None
        # References and probes take the choices of the circuits that they run in.
        owner = self.host or self
        if self.variants[factor].flipped:
            factor = int(np.argmin(self.noise_factors))
        pair_seed = child_seed(owner.seed, SeedKey.TWIRLS, factor, block // 2, 0)
        return Pulses(np.random.default_rng(pair_seed), block % 2 == 1, owner.circuit.twirls_by_rx)

    def measurements(self, factor: int, block: Block, rows: slice) -> np.ndarray:
        """`(draws, rows, qubits)` settings of the measurement gates: a basis code, plus 4 to flip.

        The flip also undoes the twirl's last Pauli, which therefore costs no gate.
        """
        bases = self.rows.bases[rows]
        planned_flips = self.draws.flips[factor][block.draws, None]
        flips = planned_flips ^ anticommute(block.frames[:, None], bases)
        return bases + 4 * flips


class Work(NamedTuple):
    """All that planning hands to dispatch.

    Attributes:
        plan: What the results will be made from.
        experiments: One for each of `plan.pubs`, and then one for each calibration.
        pubs: The user's.
        resets: Whether the device resets its qubits before each shot.
        removes_preparation_error: Whether the options ask for that.
    """

    plan: Plan
    experiments: tuple[Experiment, ...]
    pubs: tuple[Pub, ...]
    resets: bool = True
    removes_preparation_error: bool = False

    def side_by_side(self) -> list[list[Experiment]]:
        """The experiments that measure anything. Copies that run in the same circuits are in one list."""
        by_index = {experiment.index: experiment for experiment in self.experiments}
        further_copies = {index for index, pub in enumerate(self.plan.pubs) if pub.copy_of is not None}
        return [
            [by_index[index] for index in self.plan.side_by_side(experiment.index)]
            for experiment in self.experiments
            if len(experiment.rows) and experiment.index not in further_copies
        ]
