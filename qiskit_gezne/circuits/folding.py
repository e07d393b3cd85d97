"""Unitary folding of a circuit in layers.

Folding a stretch U of the circuit turns it into U U† U, which does the same with three times the
noise. Folding every stretch n times gives the noise factor 2n + 1. A stretch may be a period, a
layer or the whole circuit. For the factors in between, `partial_folds` chooses a share of the layers
that are folded once more. See Giurgica-Tiron et al., arXiv:2005.10921.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from numbers import Real
from typing import Any, Literal, NamedTuple

import numpy as np

from .layers import Layer, Layered, Ops, fence
from .native import NativeGates
from .partial_folds import fold_counts, front_round, random_round
from .tape import Indices, Tape, is_entangler
from .timing import TYPICAL_PULSE

MAX_NOISE_FACTOR = 1000
MAX_FOLDED_SIZE = 20_000_000

#: What is folded as one stretch. "gates" and "two_qubit_gates" go layer by layer.
Method = Literal["periods", "gates", "two_qubit_gates", "circuit"]
#: Which layers a partial fold takes.
Order = Literal["random", "front", "back"]


class Folding(NamedTuple):
    """How one noise factor is reached, by several circuits that take turns.

    Attributes:
        whole: How often everything is folded.
        extra: `(turns, layers)` whether each turn folds each layer once more.
        factors: `(turns,)` how many times the original's gates each turn has.
        round_length: The turns come in rounds of this many. All rounds fold each layer equally often.
        by_layer: Whether the whole folds go layer by layer too, whatever the folder's stretches.
    """

    whole: int
    extra: np.ndarray
    factors: np.ndarray
    round_length: int = 1
    by_layer: bool = False


class _Copies(NamedTuple):
    """A layer run backward and run again, without what has no inverse, and their global phase."""

    backward: Layer
    again: Layer
    phase: Any


def check_noise_factor(noise_factor: float) -> None:
    """Refuse a factor that folding cannot reach."""
    if not isinstance(noise_factor, Real):
        raise TypeError(f"A noise factor must be one number, but got {noise_factor!r}. Fold once per factor.")
    if not 1 <= float(noise_factor) <= MAX_NOISE_FACTOR:
        raise ValueError(f"A noise factor must lie between 1 and {MAX_NOISE_FACTOR}, but got {noise_factor}.")


def cuts_for(method: Method, tape: Tape, segments: Indices | None, circuit: Layered) -> list[int] | None:
    """The layers at which one stretch ends and the next begins. None if every layer is a stretch.

    Periods overlap in time, so their ends are not ends of layers. Each cut goes where as many gates
    have run as the periods before it hold.

    Args:
        method: What is folded as one.
        tape: The circuit before it was put in layers.
        segments: The period of each position of `tape`, if there are periods.
        circuit: The same circuit in layers.
    """
    if method == "circuit":
        return []
    if method != "periods" or segments is None:
        return None
    counted = _counted_instructions(circuit)
    gates_per_period = np.bincount(segments, counted[tape.ops])
    gates_before_layer = np.cumsum([0, *_gates_per_layer(circuit.layers, counted)])
    cuts = {int(abs(gates_before_layer - end).argmin()) for end in np.cumsum(gates_per_period)}
    return sorted(cuts)


def needs_frames(circuit: Layered, native: NativeGates) -> bool:
    """Whether folds of this circuit last as long as their factor says only in Pauli frames.

    Undoing an rzz takes two x, which would lengthen its layer. Frames take them into the stages.
    """
    rzz_gates = (op for op in circuit.distinct() if op.name == "rzz")
    return any(native.clock.pause(op.qubits[0], 1) is not None for op in rzz_gates)


def _counted_instructions(circuit: Layered) -> np.ndarray:
    """Which of the table's instructions a noise factor counts: multi-qubit gates, or else all pulses."""
    entanglers = np.array([is_entangler(op) for op in circuit.table], dtype=bool)
    if entanglers[circuit.ops].any():
        return entanglers
    return np.array([op.is_pulse and (op.is_gate or op.name == "delay") for op in circuit.table], dtype=bool)


def _gates_per_layer(layers: Iterable[Layer], counted: np.ndarray) -> np.ndarray:
    return np.array([counted[list(layer.gates)].sum() for layer in layers], dtype=int)


class Folder:
    """Folds one circuit at any factor: `choose` decides what to fold, and `fold` writes it out.

    Args:
        circuit: The circuit, in layers.
        native: Writes the inverses into the circuit's table, once.
        cuts: The layers between two cuts are folded as one. None folds layer by layer.
        two_qubit_only: Leave single-qubit gates and delays unfolded. Needs `cuts=None`.
        order: Which layers are folded to reach a factor that is not an odd integer.
        fence_turns: Put a barrier where a fold turns round, so that no optimiser cancels its pulses.

    Attributes:
        amplifies: Whether the circuit has anything to fold.
    """

    def __init__(
        self,
        circuit: Layered,
        native: NativeGates,
        cuts: Iterable[int] | None = None,
        *,
        two_qubit_only: bool = False,
        order: Order = "random",
        fence_turns: bool = False,
    ) -> None:
        self._circuit = circuit
        self._table = circuit.table
        self._native = native
        self._two_qubit_only = two_qubit_only
        self._order = order
        self._fence_turns = fence_turns

        layers = circuit.layers
        distinct_layers = dict.fromkeys(layers)
        gates = (index for layer in distinct_layers for index in layer.gates)
        self._irreversible = {index for index in gates if native.inverse(index) is None}
        copies = {layer: self._copies_of(layer) for layer in distinct_layers}
        self._copies = [copies[layer] for layer in layers]

        counted = _counted_instructions(circuit)
        self._total_gates = _gates_per_layer(layers, counted).sum()
        self._foldable_gates = _gates_per_layer((copy.again for copy in self._copies), counted)
        # A native inverse may take more gates than the gate itself.
        inverse_gates = _gates_per_layer((copy.backward for copy in self._copies), counted)
        self._gates_added = self._foldable_gates + inverse_gates
        self.amplifies = bool(self._foldable_gates.any())

        edges = {0, len(layers)}
        edges.update(range(len(layers)) if cuts is None else cuts)
        for number, layer in enumerate(layers):
            # A copy should meet the state that the original met, so no fold spans a measurement or reset.
            if not self._irreversible.isdisjoint(layer.gates):
                edges.update((number, number + 1))
        self._edges = sorted(edges)

    @property
    def unamplified(self) -> dict[str, int]:
        """How many instructions of each name have no inverse, and so run only once."""
        resets = [index for index in self._circuit.head if self._table[index].name == "reset"]
        gates = (index for layer in self._circuit.layers for index in layer.gates)
        irreversible = [index for index in gates if index in self._irreversible]
        return dict(Counter(self._table[index].name for index in resets + irreversible))

    @property
    def leaves_noise(self) -> bool:
        """Whether any of those comes after its qubit's first pulse, unlike a reset that prepares |0>."""
        return bool(self._irreversible)

    def inverses(self) -> dict[int, Ops]:
        """The instructions that undo each gate that is folded."""
        folded: set[int] = set()
        for layer in {copy.again for copy in self._copies}:
            folded.update(layer.before, layer.gates, layer.after)
        gates = [index for index in sorted(folded) if self._table[index].is_gate]
        return {index: inverse.ops for index in gates if (inverse := self._native.inverse(index))}

    def split(self, noise_factor: float) -> tuple[int, float]:
        """How often everything is folded for this factor, and the share that is folded once more."""
        check_noise_factor(noise_factor)
        if not self.amplifies:
            return 0, 0.0
        size = len(self._circuit.ops)
        if size * noise_factor > MAX_FOLDED_SIZE:
            raise ValueError(
                f"A folded circuit may hold {MAX_FOLDED_SIZE:,} instructions, but {size:,} at "
                f"factor {noise_factor} are more. Use a smaller noise factor."
            )
        whole, share = divmod((noise_factor - 1) / 2, 1)
        gate_count = self._foldable_gates.sum()
        if min(share, 1 - share) * gate_count < 1:  # less than a gate cannot be folded
            share = math.floor(share * gate_count + 0.5 + 1e-9) / gate_count
        if share == 1:
            return int(whole) + 1, 0.0
        return int(whole), float(share)

    def choose(
        self, noise_factor: float, rng: np.random.Generator, round_length: int = 1, rounds: int = 1
    ) -> Folding:
        """What to fold in `rounds` rounds of circuits, so that each round comes nearest to this factor.

        An odd factor needs no turns, and gets one whatever is asked for.
        """
        whole, share = self.split(noise_factor)
        gates = self._foldable_gates
        if not share:
            extra = np.zeros((1, len(gates)), dtype=bool)
            round_length = 1
        elif self._order == "random":
            counts = fold_counts(share, round_length, gates, self._seconds, self._kinds, rng)
            extra = np.vstack([random_round(counts, round_length, self._kinds, rng) for _ in range(rounds)])
        elif self._order == "front":
            extra = front_round(share, gates, round_length)
        else:
            extra = front_round(share, gates[::-1], round_length)[:, ::-1]
        factors = 1 + (whole + extra) @ self._gates_added / max(self._total_gates, 1)
        return Folding(whole, extra, factors, round_length)

    def fold(self, folding: Folding, turn: int = 0) -> Layered:
        """The folded circuit of one turn."""
        circuit = self._circuit
        extra = folding.extra[turn % len(folding.extra)].tolist()
        edges = range(len(circuit.layers) + 1) if folding.by_layer else self._edges

        layers: list[Layer] = []
        phase = circuit.phase
        for start, stop in pairwise(edges):
            for number in range(start, stop):
                layer = circuit.layers[number]
                copies = self._copies[number]
                folds = folding.whole + extra[number]
                phase = phase + copies.phase * folds
                if self._two_qubit_only:
                    layers += _with_gates_folded(layer, copies, folds)
                elif extra[number]:
                    layers += [layer, *self._back_and_again([copies])]
                else:
                    layers.append(layer)
            if folding.whole and not self._two_qubit_only:
                layers += self._back_and_again(self._copies[start:stop]) * folding.whole
        return Layered.of(self._table, circuit.head, layers, circuit.tail, phase)

    def _back_and_again(self, stretch: list[_Copies]) -> list[Layer]:
        """U† U for the stretch U."""
        backward = [copy.backward for copy in reversed(stretch)]
        again = [copy.again for copy in stretch]
        if self._fence_turns:
            for run in (backward, again):
                barrier = fence(self._table, run[0].opening)
                run[0] = replace(run[0], before=(barrier, *run[0].before))
        return backward + again

    def _copies_of(self, layer: Layer) -> _Copies:
        table = self._table
        gates = tuple(index for index in layer.gates if index not in self._irreversible)
        if self._two_qubit_only:
            gates = tuple(index for index in gates if is_entangler(table[index]) or table[index].absorbable)
            again = Layer((), gates, (), layer.opening, layer.opening, (0, 0))
        else:
            before = self._without_labels(layer.before)
            after = self._without_labels(layer.after)
            again = replace(layer, before=before, gates=gates, after=after)

        first = self._native.invert(again.after)
        middle = self._native.invert(again.gates)
        last = self._native.invert(again.before)
        backward = Layer(first.ops, middle.ops, last.ops, again.closing, again.opening, again.depths[::-1])
        return _Copies(backward, again, first.phase + middle.phase + last.phase)

    def _without_labels(self, ops: Ops) -> Ops:
        """A label on a barrier may mark a period, which a copy is not."""
        table = self._table
        return tuple(fence(table, table[i].qubits) if table[i].name == "barrier" else i for i in ops)

    @cached_property
    def _seconds(self) -> np.ndarray:
        """`(layers, 2)`: about how long each layer's copy takes, bare and with a twirl's pulses."""
        lengths = {}
        for layer in {copy.again for copy in self._copies}:
            gates = self._longest_wire(layer.gates)
            halves = np.array([self._longest_wire(layer.before), self._longest_wire(layer.after)])
            lengths[layer] = gates + halves.sum(), gates + halves.clip(TYPICAL_PULSE / 2).sum()
        return np.array([lengths[copy.again] for copy in self._copies]).clip(1e-15)

    def _longest_wire(self, ops: Ops) -> float:
        busy: dict[int, float] = defaultdict(float)
        for index in ops:
            for qubit in self._table[index].qubits:
                busy[qubit] += self._native.clock.seconds(index)
        return max(busy.values(), default=0.0)

    @cached_property
    def _kinds(self) -> np.ndarray:
        """`(layers,)`: equal numbers for layers whose gates act on the same qubits."""
        numbers: dict[frozenset, int] = {}
        kinds = []
        for layer in self._circuit.layers:
            qubits = frozenset(self._table[index].qubits for index in layer.gates)
            kinds.append(numbers.setdefault(qubits, len(numbers)))
        return np.array(kinds)


def _with_gates_folded(layer: Layer, copies: _Copies, folds: int) -> list[Layer]:
    """A layer with its gates alone folded. The stage after it waits until they are done."""
    if not folds or not copies.again.gates:
        return [layer]
    first = replace(layer, after=(), closing=layer.opening, depths=(layer.depths[0], 0))
    last = replace(copies.again, after=layer.after, closing=layer.closing, depths=(0, layer.depths[1]))
    between = [copies.backward, copies.again] * (folds - 1)
    return [first, *between, copies.backward, last]
