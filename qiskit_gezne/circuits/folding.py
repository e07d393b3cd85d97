"""Unitary folding of layers: whole periods for odd factors, and a share of the layers for the rest."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from numbers import Real
from typing import Any, Literal, NamedTuple

import numpy as np

from .layering import is_entangler
from .layers import Layer, Layered, Ops, fence
from .native import NativeGates
from .shares import Order, first_layers, share_layers
from .tape import Indices, Tape
from .timing import TYPICAL_PULSE

MAX_NOISE_FACTOR = 1000
MAX_FOLDED_SIZE = 20_000_000

#: What is folded as one. "gates" and "two_qubit_gates" go layer by layer.
Method = Literal["periods", "gates", "two_qubit_gates", "circuit"]


class Folding(NamedTuple):
    """How one noise factor is reached.

    Everything is folded `whole` times, and in turn t the layers in `extra[t]` once more. That makes
    `factors[t]` times the gates.
    """

    whole: int
    extra: np.ndarray
    factors: np.ndarray


class _Copies(NamedTuple):
    """A layer run backward, and run again, without what has no inverse."""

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
    """The layers at which `Folder` cuts, given the period of each position of the tape that was laid out.

    Periods overlap in time. Each cut goes where as many gates have run as the periods before it hold.
    """
    if method != "periods" or segments is None:
        return [] if method == "circuit" else None
    counted = _counted(circuit)
    ends = np.cumsum(np.bincount(segments, counted[tape.ops]))
    run = np.cumsum([0, *(counted[list(layer.gates)].sum() for layer in circuit.layers)])
    return sorted({int(abs(run - end).argmin()) for end in ends})


def needs_frames(circuit: Layered, native: NativeGates) -> bool:
    """Whether folds of this circuit last as long as their factor says only in Pauli frames.

    Undoing an rzz takes two x, which would lengthen its layer. Frames take them into the stages.
    """
    return any(
        op.name == "rzz" and native.clock.pause(op.qubits[0], 1) is not None for op in circuit.distinct()
    )


def _counted(circuit: Layered) -> np.ndarray:
    """Which instructions a noise factor counts: multi-qubit gates, or without any, all pulses."""
    entanglers = np.array([is_entangler(op) for op in circuit.table], dtype=bool)
    if entanglers[circuit.ops].any():
        return entanglers
    return np.array([op.is_pulse and (op.is_gate or op.name == "delay") for op in circuit.table], dtype=bool)


class Folder:
    """Folds one circuit at any factor. Inverses are worked out once, and put into its table.

    Args:
        circuit: The circuit, in layers.
        native: Writes inverses into its table.
        cuts: The layers between two cuts are folded as one. None folds layer by layer.
        two_qubit_only: Leave single-qubit gates and delays unfolded. Needs `cuts=None`.
        order: Which layers are folded to reach a factor that is not an odd integer.
        fence_turns: Put a barrier where a fold turns round, so that no optimiser cancels its pulses.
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
        self._circuit, self._table, self._native = circuit, circuit.table, native
        self._two_qubit_only, self._order, self._fence_turns = two_qubit_only, order, fence_turns
        layers = circuit.layers
        self._opaque = {i for layer in set(layers) for i in layer.gates if native.inverse(i) is None}
        copies = {layer: self._copy(layer) for layer in dict.fromkeys(layers)}
        self._copies, counted = [copies[layer] for layer in layers], _counted(circuit)

        def count(some: Iterable[Layer]) -> np.ndarray:
            return np.array([counted[list(layer.gates)].sum() for layer in some], dtype=int)

        self._total, self._gates = count(layers).sum(), count(each.again for each in self._copies)
        # A native inverse may take more gates than the gate itself.
        self._added = self._gates + count(each.backward for each in self._copies)
        self.amplifies = bool(self._gates.any())
        # A copy should meet the state that the original met, so no fold runs across a measurement or reset.
        breaks = [
            i + step for i, layer in enumerate(layers) if self._opaque & set(layer.gates) for step in (0, 1)
        ]
        edges = {0, len(layers), *(range(len(layers)) if cuts is None else cuts), *breaks}
        self._periods = [slice(*ends) for ends in pairwise(sorted(edges))]

    @property
    def unamplified(self) -> dict[str, int]:
        """How many instructions of each name have no inverse and were folded round."""
        gates = (index for layer in self._circuit.layers for index in layer.gates if index in self._opaque)
        resets = (index for index in self._circuit.head if self._table[index].name == "reset")
        return dict(Counter(self._table[index].name for index in (*resets, *gates)))

    def inverses(self) -> dict[int, Ops]:
        """The instructions that undo each gate that is folded."""
        layers = {each.again for each in self._copies}
        folded = {index for layer in layers for index in (*layer.before, *layer.gates, *layer.after)}
        return {
            i: piece.ops
            for i in sorted(folded)
            if self._table[i].is_gate and (piece := self._native.inverse(i))
        }

    def split(self, noise_factor: float) -> tuple[int, float]:
        """How often everything is folded, and the share that is folded once more."""
        check_noise_factor(noise_factor)
        if not self.amplifies:
            return 0, 0.0
        if (size := len(self._circuit.ops)) * noise_factor > MAX_FOLDED_SIZE:
            raise ValueError(
                f"A folded circuit may hold {MAX_FOLDED_SIZE:,} instructions, but {size:,} at "
                f"factor {noise_factor} are more. Use a smaller noise factor."
            )
        whole, share = divmod((noise_factor - 1) / 2, 1)
        if min(share, 1 - share) * (count := self._gates.sum()) < 1:  # less than a gate cannot be folded
            share = math.floor(share * count + 0.5 + 1e-9) / count
        return (int(whole) + 1, 0.0) if share == 1 else (int(whole), float(share))

    def choose(self, noise_factor: float, rng: np.random.Generator, turns: int = 1) -> Folding:
        """The layers to fold in each of `turns` circuits, which together come nearest to this factor."""
        whole, share = self.split(noise_factor)
        if not share:
            extra = np.zeros((1, len(self._gates)), dtype=bool)
        elif self._order == "random":
            extra = share_layers(share, self._gates, self._seconds, self._kinds, turns, rng)
        else:
            step = 1 if self._order == "front" else -1
            extra = first_layers(share, self._gates[::step], turns)[:, ::step]
        return Folding(whole, extra, 1 + (whole + extra) @ self._added / max(self._total, 1))

    def fold(self, folding: Folding, turn: int = 0) -> Layered:
        """The folded circuit of one turn."""
        circuit, extra = self._circuit, folding.extra[turn % len(folding.extra)].tolist()
        layers: list[Layer] = []
        for period in self._periods:
            for layer, copies, more in zip(
                circuit.layers[period], self._copies[period], extra[period], strict=True
            ):
                if self._two_qubit_only:
                    layers += _gates_repeated(layer, copies, folding.whole + more)
                else:
                    layers += [layer, *self._there_and_back([copies])] if more else [layer]
            if folding.whole and not self._two_qubit_only:
                layers += self._there_and_back(self._copies[period]) * folding.whole
        phase = sum(
            each.phase * (folding.whole + more) for each, more in zip(self._copies, extra, strict=True)
        )
        return Layered.of(self._table, circuit.head, layers, circuit.tail, circuit.phase + phase)

    def _there_and_back(self, copies: list[_Copies]) -> list[Layer]:
        runs = [each.backward for each in reversed(copies)], [each.again for each in copies]
        for run in runs if self._fence_turns else ():
            run[0] = replace(run[0], before=(fence(self._table, run[0].opening), *run[0].before))
        return runs[0] + runs[1]

    def _copy(self, layer: Layer) -> _Copies:
        table = self._table
        gates = tuple(index for index in layer.gates if index not in self._opaque)
        if self._two_qubit_only:
            gates = tuple(index for index in gates if is_entangler(table[index]) or table[index].absorbable)
            again = Layer((), gates, (), layer.opening, layer.opening, (0, 0))
        else:
            before, after = self._unlabelled(layer.before), self._unlabelled(layer.after)
            again = replace(layer, before=before, gates=gates, after=after)
        first, middle, last = (self._native.invert(ops) for ops in (again.after, again.gates, again.before))
        backward = Layer(first.ops, middle.ops, last.ops, again.closing, again.opening, again.depths[::-1])
        return _Copies(backward, again, first.phase + middle.phase + last.phase)

    def _unlabelled(self, ops: Ops) -> Ops:
        """A label on a barrier may mark a period, which a copy is not."""
        table = self._table
        return tuple(fence(table, table[i].qubits) if table[i].name == "barrier" else i for i in ops)

    @cached_property
    def _seconds(self) -> np.ndarray:
        """`(layers, 2)`: about how long each layer's copy takes, bare and with a twirl's pulses."""
        lengths = {}
        for layer in {each.again for each in self._copies}:
            gates, *halves = map(self._longest_wire, (layer.gates, layer.before, layer.after))
            lengths[layer] = gates + sum(halves), gates + sum(max(half, TYPICAL_PULSE / 2) for half in halves)
        return np.array([lengths[each.again] for each in self._copies]).clip(1e-15)

    def _longest_wire(self, ops: Ops) -> float:
        busy: dict[int, float] = defaultdict(float)
        for index in ops:
            for qubit in self._table[index].qubits:
                busy[qubit] += self._native.clock.seconds(index)
        return max(busy.values(), default=0.0)

    @cached_property
    def _kinds(self) -> np.ndarray:
        """Equal numbers for layers whose gates act on the same qubits."""
        seen: dict[frozenset, int] = {}
        keys = (
            frozenset(self._table[index].qubits for index in layer.gates) for layer in self._circuit.layers
        )
        return np.array([seen.setdefault(key, len(seen)) for key in keys])


def _gates_repeated(layer: Layer, copies: _Copies, folds: int) -> list[Layer]:
    """A layer with its gates alone folded. The stage after it waits until they are done."""
    if not folds or not copies.again.gates:
        return [layer]
    first = replace(layer, after=(), closing=layer.opening, depths=(layer.depths[0], 0))
    last = replace(copies.again, after=layer.after, closing=layer.closing, depths=(0, layer.depths[1]))
    return [first, *[copies.backward, copies.again] * (folds - 1), copies.backward, last]
