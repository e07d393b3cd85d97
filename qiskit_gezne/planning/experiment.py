"""The circuits of one pub, drawn block by block from seeds, so that any process can draw any block."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ..circuits.layers import Layered
from ..circuits.pauli_frames import anticommute
from ..circuits.tape import Indices, Tape
from ..circuits.twirling import Pulses, balanced_codes
from ..paths.transfer import Bindings
from .allocation.bases import Rows
from .allocation.delivery import Delivery, served_seconds
from .allocation.realised_factors import Amplification
from .inputs.pubs import Pub
from .plan import Draws, Plan
from .prepared import PreparedCircuit

_KEPT_INSTRUCTIONS = 2_000_000


class Stream(IntEnum):
    """Independent uses of one seed."""

    FLIPS = 0
    FOLDS = 1
    TWIRLS = 2
    SHOTS = 3
    FIT = 4


def child_seed(seed: np.random.SeedSequence, *key: int) -> np.random.SeedSequence:
    """The seed's child of this number, whatever has been spawned before."""
    return np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, *key))


def draw_flips(
    counts: Sequence[int], width: int, twirl: bool, seed: np.random.SeedSequence
) -> tuple[np.ndarray, ...]:
    """For each noise factor, `(draws, width)` measurement flips that are balanced within each group."""
    rng = np.random.default_rng(child_seed(seed, Stream.FLIPS))
    return tuple(balanced_codes(rng, count, width) & twirl for count in counts)


class Block(NamedTuple):
    """Draw `draws[i]` runs `ops[twirls[i]]`, which leaves Pauli `frames[i]` on the measured qubits."""

    ops: Indices
    draws: Indices
    twirls: Indices
    frames: np.ndarray


@dataclass(frozen=True, eq=False, kw_only=True)
class Experiment:
    """One pub, or the readout calibration. Each twirl is run for `repeats` draws.

    A reference has the pub that it checks as its `host`.
    """

    index: int
    circuit: PreparedCircuit
    bindings: Bindings
    rows: Rows
    draws: Draws
    amplifications: tuple[Amplification, ...]
    seed: np.random.SeedSequence
    repeats: int = 1
    delivery: Delivery = Delivery.EACH
    host: Experiment | None = None
    expected_rate: float | None = None
    _folded: dict[tuple[int, int], Tape] = field(default_factory=dict, init=False)

    @property
    def noise_factors(self) -> tuple[float, ...]:
        """The factors as realised."""
        return tuple(each.factor for each in self.amplifications)

    @property
    def twirl_gates(self) -> bool:
        """Whether the gates are twirled."""
        return self.circuit.twirling is not None

    @property
    def active_qubits(self) -> list[int]:
        """The qubits that have a gate or are measured, in order."""
        return sorted({*self.circuit.qubits, *self.draws.qubits.tolist()})

    @property
    def is_guest(self) -> bool:
        """Whether this is a reference that runs in its pub's circuits."""
        return self.host is not None and self.delivery is not Delivery.EACH

    def turns(self, factor: int) -> int:
        """How many choices of folded layers this factor averages over. Block b takes choice b % turns."""
        folding = self.amplifications[factor].folding
        return 1 if folding is None else len(folding.extra)

    def seconds(self, factor: int, turns: int | None = None) -> float:
        """How long the gates of a shot take at this factor, on average over all turns or the first few."""
        some = range(self.turns(factor))[:turns]
        if self.delivery is Delivery.SERVED:
            return self.noise_factors[factor] * served_seconds(self.circuit)
        return float(np.mean([self.circuit.seconds(self.folded(factor, turn)) for turn in some]))

    def _block_size(self, factor: int) -> int:
        return self.amplifications[factor].block_size

    def block_count(self, factor: int) -> int:
        """How many blocks this noise factor has."""
        return -(-len(self.draws.flips[factor]) // self._block_size(factor)) if len(self.rows) else 0

    def block_draws(self, factor: int, block: int) -> Indices:
        """The draws that make up a block."""
        size = self._block_size(factor)
        return np.arange(block * size, min((block + 1) * size, len(self.draws.flips[factor])))

    def block_circuits(self, factor: int, block: int) -> int:
        """How many circuits a device is sent for a block."""
        taken = self.draws.by_row(len(self.rows))[factor].max()
        draws = int(np.count_nonzero(self.block_draws(factor, block) < taken))
        one_per_twirl = self.twirl_gates and self.delivery is Delivery.EACH
        return -(-draws // self.repeats) if one_per_twirl else min(draws, 1)

    @property
    def circuit_count(self) -> int:
        """How many circuits a device would be sent."""
        factors = range(len(self.noise_factors))
        return sum(self.block_circuits(f, block) for f in factors for block in range(self.block_count(f)))

    def folded(self, factor: int, block: int) -> Tape:
        """The circuit at this factor, with this block's choice of folded layers."""
        key = factor, block % self.turns(factor)
        if (tape := self._folded.get(key)) is None:
            tape = self.circuit.fold(self.amplifications[factor].folding, key[1])
            if len(tape.ops) * (len(self._folded) + 1) < _KEPT_INSTRUCTIONS:
                self._folded[key] = tape
        return tape

    def block(self, factor: int, block: int) -> Block:
        """Fold, then twirl every copy afresh."""
        tape, draws, qubits = self.folded(factor, block), self.block_draws(factor, block), self.draws.qubits
        frames = np.zeros((len(draws), self.circuit.template.num_qubits), dtype=np.uint8)
        if not self.twirl_gates or not isinstance(tape, Layered):
            return Block(tape.ops[None], draws, np.zeros_like(draws), frames[:, qubits])
        twirls = np.arange(len(draws)) // self.repeats
        rng = np.random.default_rng(child_seed(self.seed, Stream.TWIRLS, factor, block))
        pulses = None
        if self.delivery is Delivery.SHARED:
            pair = child_seed((self.host or self).seed, Stream.TWIRLS, factor, block // 2, 0)
            pulses = Pulses(np.random.default_rng(pair), opposite=block % 2 == 1)
        drawn = self.circuit.twirler.draw(tape, twirls[-1] + 1, rng, pulses)
        frames[:, : drawn.frames.shape[1]] = drawn.frames[twirls]
        return Block(drawn.ops, draws, twirls, frames[:, qubits])

    def measurements(self, factor: int, draws: Indices, frames: np.ndarray, rows: slice) -> np.ndarray:
        """`(draws, rows, qubits)` settings of the measurement layer: a basis code, plus 4 to flip.

        The flip also undoes the twirl's last Pauli, which therefore costs no gate.
        """
        bases = self.rows.bases[rows]
        flips = self.draws.flips[factor][draws, None] ^ anticommute(frames[:, None], bases)
        return bases + 4 * flips


class Work(NamedTuple):
    """A plan, the experiments that carry it out (pubs, references, then any calibration), and its pubs."""

    plan: Plan
    experiments: tuple[Experiment, ...]
    pubs: tuple[Pub, ...]
