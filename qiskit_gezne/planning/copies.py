"""Where copies of a circuit go on a chip, so that one execution gives several samples.

The user's own layout is the first copy. The others need no new routing, and no coupler joins two
copies. They are chosen greedily, by how much each tells about the value for the qubits that it takes.
"""

from collections.abc import Collection, Sequence
from typing import Literal, NamedTuple

import numpy as np
import rustworkx
from qiskit.transpiler import Target

from ..circuits.tape import Indices
from ..circuits.timing import scheduled_seconds
from ..exceptions import InputError
from ..records.settings import Device
from .layouts import LayoutSearch, coupling_graph, gate_counts, reported_errors
from .prepared import CircuitCache, PreparedCircuit

#: Each of the circuit's qubits, and the qubit that takes its place in a copy.
Layout = dict[int, int]

# Worse gates and readouts than these are never used.
_WORST_GATE = 0.05
_WORST_READOUT = 0.2
# A typical term decays by the errors on this many qubits, and is read from this many.
_CONE_WIDTH = 4
_TERM_WEIGHT = 2
#: The variance of an extrapolated value grows about as exp(this × the decay rate).
_VARIANCE_GROWTH = 3
#: How much worse gates are taken to be when many run at once. IBM's layer fidelities give 1.25 to 1.9.
_CROWDING = 1.25
# How far a choice favours good qubits, against saving room for more copies. Each is tried.
_QUALITY_WEIGHTS = (100.0, 1.0, 0.1)
# "auto" takes a copy that is worth this much of the user's own, and adds this much to those so far.
_LEAST_WORTH = 0.4
_LEAST_GAIN = 0.03
_FEWEST_SHOTS_PER_COPY = 256
_CACHED_PLACEMENTS = 16


class Copies(NamedTuple):
    """The layout of each copy, the user's first. If "auto" found room for no other, `reason` says why."""

    layouts: list[Layout]
    reason: str | None = None


class _Packing(NamedTuple):
    """As many further copies as one greedy search placed, from the best to the worst.

    Attributes:
        layouts: `(copies, qubits)`.
        worth: `(copies,)` the inverse variance of each one's shots, relative to the user's own copy.
    """

    layouts: Indices
    worth: np.ndarray


def place_copies(
    circuit: PreparedCircuit,
    measured: Collection[int],
    wanted: int | Literal["auto"],
    shots: int,
    device: Device,
    cache: CircuitCache,
) -> Copies:
    """Choose the copies of one pub.

    Args:
        circuit: The user's circuit.
        measured: The qubits that its observables act on.
        wanted: The number of copies, or "auto" for as many as help.
        shots: The samples per basis and noise factor, over all copies. Zero for exact values.
        device: The chip.
        cache: Keeps the search for circuits with the same gates, whatever their angles.

    Raises:
        InputError: If a number was asked for, and the circuit cannot be copied or they do not fit.
    """
    qubits = sorted({*circuit.qubits, *measured})
    own = dict(zip(qubits, qubits, strict=True))
    if wanted == 1 or not measured:
        return Copies([own])
    reason = obstacle(circuit, device.target) if shots else "exact values need no more samples"
    if reason and wanted == "auto":
        return Copies([own], reason)
    if reason:
        raise InputError(f"copies={wanted} cannot be used here, because {reason}. Set copies=1 or 'auto'.")

    key = (device, frozenset(gate_counts(circuit.tape).items()), frozenset(measured))
    cache.placements[key] = cache.placements.pop(key, None) or _Placer(circuit, qubits, measured).pack()
    if len(cache.placements) > _CACHED_PLACEMENTS:
        cache.placements.popitem(last=False)
    packings, crowded_worth = cache.placements[key]

    if wanted == "auto":
        layouts, reason = _helpful(packings, crowded_worth, shots)
    else:
        layouts = _best(packings, wanted, len(qubits), device)
    return Copies([own, *(dict(zip(qubits, layout, strict=True)) for layout in layouts.tolist())], reason)


def obstacle(circuit: PreparedCircuit, target: Target) -> str | None:
    """Why this circuit cannot be copied on this device, if it cannot."""
    if not any(qubits and len(qubits) == 2 for qubits in target.qargs or ()):
        return "the backend has no coupling map to place them on"
    if circuit.twirling == "all":
        return "twirling.strategy='all' puts gates on every qubit of the chip"
    for op in circuit.ops:
        if op.clbits or not (op.is_gate or op.name in ("barrier", "delay", "reset")):
            return f"the circuit has '{op.name}', whose classical bits or branches the copies would share"
        if op.name == "delay" and op.operation.unit == "expr":
            return "the circuit has a stretch, whose length the copies would share"
        if op.is_gate and len(op.qubits) > 2:
            return f"the circuit has '{op.name}', which acts on more than two qubits"
    return None


def likely_copies(circuit: PreparedCircuit, width: int) -> int:
    """Roughly how many copies of `width` qubits would fit, without searching."""
    if not width or obstacle(circuit, circuit.target):
        return 1
    # A copy and the idle qubits round it take about twice its width, and not all qubits are good.
    return max(circuit.target.num_qubits // (2 * width + 2), 1)


def _best(packings: Sequence[_Packing], wanted: int, width: int, device: Device) -> Indices:
    """The `wanted - 1` further copies that are worth most."""
    large_enough = [packing for packing in packings if len(packing.worth) >= wanted - 1]
    if not large_enough:
        most = 1 + max(len(packing.worth) for packing in packings)
        raise InputError(
            f"copies={wanted} does not fit: {device.name} has room for {most} of this {width}-qubit circuit, "
            "counting its own layout, with an idle qubit between copies and without faulty gates. "
            f"Set copies={most} or 'auto'."
        )
    best = max(large_enough, key=lambda packing: packing.worth[: wanted - 1].sum())
    return best.layouts[: wanted - 1]


def _helpful(packings: Sequence[_Packing], crowded_worth: float, shots: int) -> tuple[Indices, str | None]:
    """The further copies up to the first that would not help, and the reason if there are none."""
    most = shots // _FEWEST_SHOTS_PER_COPY - 1
    choices = []
    for layouts, worth in packings:
        totals = 1 + np.cumsum(worth)
        helps = (worth >= _LEAST_WORTH) & (worth >= _LEAST_GAIN * (totals - worth))
        count = min(int(helps.sum()), max(most, 0))
        choices.append(_Packing(layouts[:count], worth[:count]))
    best = max(choices, key=lambda packing: packing.worth.sum())
    if crowded_worth * (1 + best.worth.sum()) > 1 + _LEAST_GAIN:
        return best.layouts, None

    if not any(len(packing.worth) for packing in packings):
        reason = "no other copy fits on the chip without new routing or faulty gates"
    elif most < 1:
        reason = f"each copy should have {_FEWEST_SHOTS_PER_COPY} shots per noise factor"
    else:
        reason = "the other places on the chip are too noisy to help"
    return best.layouts[:0], reason


class _Placer:
    """Packs copies of one circuit round the user's own layout."""

    def __init__(self, circuit: PreparedCircuit, qubits: list[int], measured: Collection[int]) -> None:
        target = circuit.target
        self._own = np.array([qubits], dtype=np.intp)
        self._is_measured = np.isin(qubits, list(measured))
        self._search = LayoutSearch(circuit.tape, qubits, target, _WORST_GATE)
        self._rng = np.random.default_rng(0)  # equal pubs get equal plans
        self._readout_errors = reported_errors("measure", 1, target)
        seconds = scheduled_seconds(circuit.tape.table, circuit.tape.ops, target)
        self._idle_errors = seconds * _idle_error_rates(target)

        # Twirls and measurements add these gates to every qubit.
        usable = self._readout_errors <= _WORST_READOUT
        for name in {"rz", "sx", "x"}.intersection(target.operation_names):
            usable &= reported_errors(name, 1, target) <= _WORST_GATE
        coupled = rustworkx.adjacency_matrix(coupling_graph(target)) > 0
        self._touching = (coupled | np.eye(len(coupled), dtype=bool)).astype(np.float32)
        self._free = usable & ~self._footprints(self._own)[0]

    def pack(self) -> tuple[list[_Packing], float]:
        """A packing for each of `_QUALITY_WEIGHTS`, and what crowding leaves of a copy's worth."""
        candidates = self._find(self._free)
        packings = [self._pack(candidates, weight) for weight in _QUALITY_WEIGHTS]
        crowded_worth = np.exp(-_VARIANCE_GROWTH * (_CROWDING - 1) * self._decay_rates(self._own)[0])
        return packings, float(crowded_worth)

    def _pack(self, candidates: Indices, quality_weight: float) -> _Packing:
        """Take the candidate with the most `worth ** quality_weight` per qubit lost, while any fits."""
        free = self._free.copy()
        chosen = []
        while len(candidates):
            log_worth = self._log_worth(candidates)
            footprints = self._footprints(candidates)
            fitting = np.arange(len(candidates))
            while len(fitting):
                qubits_lost = footprints[fitting][:, free].sum(axis=1)
                best = fitting[np.argmax(quality_weight * log_worth[fitting] - np.log(qubits_lost))]
                chosen.append(candidates[best])
                free &= ~footprints[best]
                fitting = fitting[free[candidates[fitting]].all(axis=1)]
            candidates = self._find(free)  # those were only a sample, if the circuit is wide
        layouts = np.array(chosen, dtype=np.intp).reshape(-1, self._own.shape[1])
        worth = np.exp(self._log_worth(layouts))
        order = np.argsort(-worth, kind="stable")
        return _Packing(layouts[order], worth[order])

    def _find(self, free: np.ndarray) -> Indices:
        return self._search.find(set(np.flatnonzero(free).tolist()), self._rng)

    def _footprints(self, layouts: Indices) -> np.ndarray:
        """`(layouts, device's qubits)`: each layout's qubits and their neighbours."""
        occupied = np.zeros((len(layouts), len(self._touching)), dtype=np.float32)
        np.put_along_axis(occupied, layouts, 1, axis=1)
        return occupied @ self._touching > 0

    def _decay_rates(self, layouts: Indices) -> np.ndarray:
        """`(layouts,)` roughly how fast a typical term decays with the noise factor."""
        errors = self._search.gate_errors(layouts) + self._idle_errors[layouts].sum(axis=1)
        return errors * min(_CONE_WIDTH / layouts.shape[1], 1)

    def _log_worth(self, layouts: Indices) -> np.ndarray:
        """`(layouts,)` the log of a shot's inverse variance, relative to the user's own layout."""
        layouts = np.vstack([self._own, layouts])
        readout_errors = self._readout_errors[layouts[:, self._is_measured]].clip(max=0.49)
        log_contrast = _TERM_WEIGHT * np.log1p(-2 * readout_errors).mean(axis=1)
        log_worth = 2 * log_contrast - _VARIANCE_GROWTH * self._decay_rates(layouts)
        return (log_worth[1:] - log_worth[0]).clip(-50, 50)


def _idle_error_rates(target: Target) -> np.ndarray:
    """`(qubits,)` the error per second of a waiting qubit, from its reported T1 and T2."""
    rates = np.zeros(target.num_qubits)
    for qubit, times in enumerate(target.qubit_properties or ()):
        t1 = getattr(times, "t1", None) or np.inf
        t2 = getattr(times, "t2", None) or np.inf
        rates[qubit] = 1 / (6 * t1) + 1 / (3 * t2)
    return rates
