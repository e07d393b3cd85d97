"""Unitary folding of a tape: whole segments for odd factors, a share of the gates for the rest."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import groupby
from numbers import Real
from typing import Any, Literal, NamedTuple

import numpy as np
from qiskit.circuit import Barrier, ControlFlowOp

from .native import NativeGates
from .tape import Indices, Tape

MAX_NOISE_FACTOR = 1000
MAX_FOLDED_SIZE = 20_000_000
_STRATUM = 4

Order = Literal["random", "front", "back"]


class _Unit(NamedTuple):
    """What is folded as one: inserting `fold` after position `end` triples its noise."""

    end: int
    fold: Indices
    phase: Any
    qubits: tuple[int, ...]


def check_noise_factor(noise_factor: float) -> None:
    """Refuse a factor that folding cannot reach."""
    if not isinstance(noise_factor, Real):
        raise TypeError(f"A noise factor must be one number, but got {noise_factor!r}. Fold once per factor.")
    if not 1 <= float(noise_factor) <= MAX_NOISE_FACTOR:
        raise ValueError(f"A noise factor must lie between 1 and {MAX_NOISE_FACTOR}, but got {noise_factor}.")


class Folder:
    """Folds one tape at any factor. Inverses are worked out once.

    Args:
        tape: The circuit.
        native: Writes inverses into the tape's table.
        segments: A number per position; instructions with one number are folded together.
            None folds gate by gate, each two-qubit gate with the single-qubit gates before it.
        two_qubit_only: Leave single-qubit gates and delays unfolded. Needs `segments=None`.
        order: Which gates are folded to reach a factor that is not an odd integer.
        fences: Put single-qubit barriers between copies, so that no optimiser cancels them.
    """

    def __init__(
        self,
        tape: Tape,
        native: NativeGates,
        segments: Indices | None = None,
        two_qubit_only: bool = False,
        order: Order = "random",
        fences: bool = True,
    ) -> None:
        if order not in ("random", "front", "back"):
            raise ValueError(f"order must be 'random', 'front' or 'back', but got {order!r}.")
        self._table, self._native, self._phase = tape.table, native, tape.phase
        self._two_qubit_only, self._order, self._fences = two_qubit_only, order, fences
        self._folds: dict[tuple[int, ...], tuple[Indices, Any]] = {}
        distinct = np.unique(tape.ops).tolist()
        self._opaque = {index for index in distinct if native.inverse(index) is None}
        # Classical variables order instructions in ways that wires do not show.
        if any(self._uses_variables(index) for index in self._opaque) and segments is not None:
            segments = np.zeros_like(segments)
        final = final_measurements(tape)
        self._segments = segments
        if segments is None:
            self._ops, self._body = tape.ops.tolist(), tape.ops[~final].tolist()
        else:
            numbers = np.where(final, segments.max(initial=0) + 1, segments)
            order_by_segment = np.argsort(numbers, kind="stable")
            self._ops, self._segments = tape.ops[order_by_segment].tolist(), numbers[order_by_segment]
            self._body = self._ops[: np.count_nonzero(~final)]
        pulses = [self._table[i] for i in distinct if i not in self._opaque and self._table[i].is_pulse]
        self._entangling = any(len(op.qubits) > 1 for op in pulses)
        self.amplifies = self._entangling or (bool(pulses) and not two_qubit_only)

    @property
    def unamplified(self) -> dict[str, int]:
        """How many instructions of each name have no inverse and were folded round."""
        return dict(Counter(self._table[i].name for i in self._body if i in self._opaque))

    def add_all_inverses(self) -> None:
        """Put every instruction that any fold needs into the table now, for those who read it once."""
        _ = self._whole_units, self._gate_units

    def realised(self, noise_factor: float) -> float:
        """The nearest factor that a whole number of folded gates gives."""
        whole, share = self._split(noise_factor)
        return round(1 + 2 * (whole + share), 12)

    def fold(self, noise_factor: float, rng: np.random.Generator | None = None, turn: int = 0) -> Tape:
        """The folded tape.

        Calls with equal generators and `turn` = 0, 1, 2, ... take the gates in rotation, so that
        together they fold each gate about equally often.
        """
        whole, share = self._split(noise_factor)
        units = list(self._whole_units) * whole if whole else []
        if share:
            rng = np.random.default_rng(rng)
            leading, others = self._gate_units
            partial = [
                *self._choose(leading, share, rng, turn, True),
                *self._choose(others, share, rng, turn),
            ]
            units = partial + units
        ops = np.array(self._ops, dtype=np.intp)
        if units:
            places = np.repeat([unit.end + 1 for unit in units], [len(unit.fold) for unit in units])
            ops = np.insert(ops, places, np.concatenate([unit.fold for unit in units]))
        return Tape(self._table, ops, self._phase + sum(unit.phase for unit in units))

    def _split(self, noise_factor: float) -> tuple[int, float]:
        """How often everything is folded, and the share that is folded once more."""
        check_noise_factor(noise_factor)
        if not self.amplifies:
            return 0, 0.0
        if len(self._ops) * noise_factor > MAX_FOLDED_SIZE:
            raise ValueError(
                f"A folded circuit may hold {MAX_FOLDED_SIZE:,} instructions, but {len(self._ops):,} at "
                f"factor {noise_factor} are more. Use a smaller noise factor."
            )
        whole, share = divmod((noise_factor - 1) / 2, 1)
        if share:
            count = len(self._gate_units[0])
            share = math.floor(share * count + 0.5 + 1e-9) / count
        return (int(whole) + 1, 0.0) if share == 1 else (int(whole), share)

    def _choose(
        self, units: list[_Unit], share: float, rng: np.random.Generator, turn: int, exact: bool = False
    ) -> list[_Unit]:
        count = round(share * len(units))
        if self._order != "random":
            return units[:count] if self._order == "front" else units[len(units) - count :]
        # Drawing within small groups of like gates spreads the added noise evenly over qubits and time.
        units = sorted(units, key=lambda unit: unit.qubits)
        groups = -(-len(units) // _STRATUM)
        ranks = rng.permuted(np.tile(np.arange(_STRATUM), (groups, 1)), axis=1) + rng.random((groups, 1))
        keys = (ranks.ravel()[: len(units)] / _STRATUM - turn * share) % 1
        return [units[i] for i in (np.argsort(keys)[:count] if exact else np.flatnonzero(keys < share))]

    @cached_property
    def _whole_units(self) -> list[_Unit]:
        if self._segments is None:
            return [*self._gate_units[0], *self._gate_units[1]]
        keys = list(zip(self._segments.tolist(), (i in self._opaque for i in self._body), strict=False))
        units = []
        for (_, opaque), group in groupby(range(len(keys)), keys.__getitem__):
            positions = list(group)
            ops = self._body[positions[0] : positions[-1] + 1]
            if not opaque and any(self._table[index].is_pulse for index in ops):
                units.append(self._unit(positions[-1], ops))
        return units

    @cached_property
    def _gate_units(self) -> tuple[list[_Unit], list[_Unit]]:
        """The units that the realised factor counts, and the single-qubit leftovers."""
        units = sorted(self._find_gate_units(), key=lambda unit: unit.end)
        leading = [unit for unit in units if len(unit.qubits) > 1 or not self._entangling]
        return leading, [unit for unit in units if len(unit.qubits) == 1 and self._entangling]

    def _find_gate_units(self) -> Iterator[_Unit]:
        runs: dict[int, list[int]] = defaultdict(list)
        pulses: Counter[int] = Counter()
        longest_run = 3 if self._entangling else 1
        # A schedule stretches evenly only if no wire waits for another's share of a fold.
        scheduled = any(self._table[index].name == "delay" for index in set(self._ops))

        def close(qubits: Iterable[int]) -> Iterator[_Unit]:
            for qubit in qubits:
                run = runs.pop(qubit, [])
                if pulses.pop(qubit, 0):
                    yield self._unit(run[-1], [self._ops[position] for position in run])

        for position, index in enumerate(self._ops):
            op = self._table[index]
            if scheduled and len(op.qubits) > 1:
                yield from close(op.qubits)
            if index in self._opaque:
                yield from close(op.qubits)
            elif op.name == "barrier" or not op.qubits:
                continue
            elif len(op.qubits) > 1:
                before = [self._ops[p] for qubit in op.qubits for p in runs.pop(qubit, ())]
                for qubit in op.qubits:
                    pulses.pop(qubit, 0)
                yield self._unit(position, [*before, index])
            elif not self._two_qubit_only:
                if op.is_pulse and pulses[op.qubits[0]] == longest_run:
                    yield from close(op.qubits)
                runs[op.qubits[0]].append(position)
                pulses[op.qubits[0]] += op.is_pulse
        yield from close(list(runs))

    def _unit(self, end: int, ops: list[int]) -> _Unit:
        if (key := tuple(ops)) not in self._folds:
            inverse = self._native.invert(ops)
            again = [self._unlabelled(index) for index in ops]
            wires = {q for i in set(ops) if self._table[i].name != "barrier" for q in self._table[i].qubits}
            fence = [self._table.add(Barrier(1), (q,)) for q in sorted(wires)] if self._fences else []
            self._folds[key] = np.array([*fence, *inverse.ops, *fence, *again], dtype=np.intp), inverse.phase
        return _Unit(end, *self._folds[key], self._table[ops[-1]].qubits)

    def _unlabelled(self, index: int) -> int:
        return self._native.invert([index]).ops[0] if self._table[index].name == "barrier" else index

    def _uses_variables(self, index: int) -> bool:
        op = self._table[index]
        return op.name == "store" or isinstance(op.custom, ControlFlowOp)


def final_measurements(tape: Tape) -> np.ndarray:
    """A mask of the measurements and barriers that nothing else follows on any of their wires."""
    final = np.zeros(len(tape.ops), dtype=bool)
    closing = np.array([op.name in ("measure", "barrier") for op in tape.table], dtype=bool)
    candidates = np.flatnonzero(closing[tape.ops])
    busy_qubits: set[int] = set()
    busy_clbits: set[int] = set()
    for position in range(len(tape.ops) - 1, candidates[0] - 1, -1) if len(candidates) else ():
        op = tape.table[index := tape.ops[position]]
        if op.name == "store":  # it may read any clbit, and lists none
            busy_clbits.update(clbit for each in tape.table for clbit in each.clbits)
        if closing[index] and busy_qubits.isdisjoint(op.qubits) and busy_clbits.isdisjoint(op.clbits):
            final[position] = True
        else:
            busy_qubits.update(op.qubits)
            busy_clbits.update(op.clbits)
    return final
