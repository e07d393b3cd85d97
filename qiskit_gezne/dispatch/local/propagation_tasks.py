"""Tasks for Pauli propagation."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from threading import Event
from typing import Any, NamedTuple

import numpy as np

from ...circuits.tape import Indices
from ...planning.experiment import Stream, child_seed
from ...planning.plan import Place
from ...simulation.propagation.blocks import Blocks
from ...simulation.propagation.covariance import Overlaps, overlaps
from ...simulation.propagation.reading import reading_steps
from ...simulation.propagation.values import USELESS_ERROR, Effort, Values, propagate
from ...simulation.stopping import check_stop
from .settings import LocalSettings
from .simulated_pub import NoisyCircuits, SimulatedPub

#: The covariances that a pub may need: for each row and noise factor, the square of the terms read.
MAX_COVARIANCES = 100_000_000
_TERMS_PER_TASK = 64
_EXACT_TOLERANCE = 1e-4
_PROBED_TERMS, _PROBE_STRINGS, _PROBE_TOLERANCE = 3, 50_000, 5e-3


class TermValues(NamedTuple):
    """Some terms of a pub at one noise factor. `contrasts` are the factors by which readout scales them."""

    pub: int
    factor: int
    terms: Indices
    found: Values
    contrasts: np.ndarray


class RowShots(NamedTuple):
    """What it takes, beside the values of a row's terms, to draw their means over its shots."""

    place: Place
    overlaps: Overlaps
    shots: int
    seed: np.random.SeedSequence


class Propagation:
    """One pub's circuits as blocks. Those made last are kept for the next task."""

    def __init__(self, pub: SimulatedPub) -> None:
        self.pub, draws = pub, pub.experiment.draws
        flipped, centred = any(each.any() for each in draws.flips), pub.readout == "matrix"
        self._reading = (
            [] if pub.plan.exact else list(reading_steps(draws.qubits, pub.readers(), flipped, centred))
        )
        self._last: tuple[tuple[int, int], list[tuple[float, Blocks]]] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_last": None}

    def circuits(self, factor: int, binding: int, stop: Event | None = None) -> list[tuple[float, Blocks]]:
        """Each way in which this factor is folded, with its share."""
        if (last := self._last) is None or last[0] != (factor, binding):
            noisy, made = NoisyCircuits(self.pub, np.array([binding])), []
            for turn, share in self.pub.turns(factor).items():
                check_stop(stop)
                made.append(
                    (share, Blocks(chain(noisy.mean(factor, turn), self._reading), self.pub.noise.qubits))
                )
            last = self._last = (factor, binding), made
        return last[1]

    def paulis(self, terms: Indices) -> np.ndarray:
        """`(terms, active qubits)` codes."""
        plan, qubits = self.pub.plan, self.pub.noise.qubits
        paulis = np.zeros((len(terms), len(qubits)), dtype=np.uint8)
        paulis[:, np.searchsorted(qubits, plan.draws.qubits)] = plan.paulis[plan.sums.kinds[terms]]
        return paulis

    def contrasts(self, terms: Indices) -> np.ndarray:
        """The factor that the readout's correction takes out of each term."""
        if not (self._reading and self.pub.readout):
            return np.ones(len(terms))
        plan, diagonals = self.pub.plan, np.array([matrix.diagonal() for _, matrix in self._reading])
        factors = diagonals[np.arange(len(diagonals)), plan.paulis[plan.sums.kinds[terms]]]
        return abs(factors).prod(axis=1).clip(1e-12)

    def converges(self) -> bool:
        """Whether a quick trial on a few terms gives useful values."""
        sums = self.pub.plan.sums
        binding = int(sums.bindings[len(sums.bindings) // 2])
        terms = np.flatnonzero(sums.bindings == binding)
        some = terms[np.unique((np.arange(_PROBED_TERMS) * 2 + 1) * len(terms) // (2 * _PROBED_TERMS))]
        found = propagate(
            self.circuits(0, binding)[:1], self.paulis(some), Effort(_PROBE_TOLERANCE, _PROBE_STRINGS)
        )
        return bool(found.errors.max() < 4 * _PROBE_TOLERANCE)


def propagation_tasks(pub: SimulatedPub, settings: LocalSettings) -> Iterator[ValuesTask | RowTask]:
    """Pieces of work that can run in any order and place."""
    propagation, plan = Propagation(pub), pub.plan
    for factor in range(len(plan.noise_factors)):
        tolerance = settings.truncation_tolerance or _tolerance(pub, factor)
        effort = Effort(tolerance, settings.max_terms, not (plan.exact or settings.truncation_tolerance))
        for binding in np.unique(plan.sums.bindings).tolist():
            terms = np.flatnonzero(plan.sums.bindings == binding)
            # Terms that start on neighbouring qubits meet the same gates.
            terms = terms[np.argsort((plan.paulis > 0).argmax(axis=1)[plan.sums.kinds[terms]], kind="stable")]
            for some in np.array_split(terms, -(-len(terms) // _TERMS_PER_TASK)):
                yield ValuesTask(propagation, factor, some, effort)
            for row in () if plan.exact else np.flatnonzero(plan.rows.bindings == binding).tolist():
                yield RowTask(propagation, factor, row)


def _tolerance(pub: SimulatedPub, factor: int) -> float:
    """A tenth of a term's shot noise, or less for long sums, in which only the shot noise averages out."""
    if pub.plan.exact:
        return _EXACT_TOLERANCE
    weights = abs(pub.plan.sums.weights)
    totals = weights.sum(axis=1)
    averaging = (np.sqrt((weights**2).sum(axis=1))[totals > 0] / totals[totals > 0]).min(initial=1)
    return min(0.1, 0.4 * averaging) / np.sqrt(len(pub.plan.draws.flips[factor]) * pub.shots)


@dataclass(frozen=True, eq=False)
class ValuesTask:
    """Some terms of one binding, at one noise factor."""

    propagation: Propagation
    factor: int
    terms: Indices
    effort: Effort

    def __call__(self, stop: Event | None = None) -> list[TermValues]:
        propagation, pub = self.propagation, self.propagation.pub
        circuits = propagation.circuits(self.factor, int(pub.plan.sums.bindings[self.terms[0]]), stop)
        found = propagate(circuits, propagation.paulis(self.terms), self.effort, stop)
        if found.errors.max() > max(USELESS_ERROR, self.effort.tolerance):
            raise ValueError(
                f"Pauli propagation may spread a term over simulator.max_terms={self.effort.max_terms:,} "
                f"strings, but pub {pub.experiment.index} needs more at noise factor "
                f"{pub.plan.noise_factors[self.factor]:g}. Raise that limit, shorten the circuit, or use "
                "simulator.method='matrix_product_state'."
            )
        contrasts = propagation.contrasts(self.terms)
        return [TermValues(pub.experiment.index, self.factor, self.terms, found, contrasts)]


@dataclass(frozen=True, eq=False)
class RowTask:
    """How the terms of one row vary together, at one noise factor."""

    propagation: Propagation
    factor: int
    row: int

    def __call__(self, stop: Event | None = None) -> list[RowShots]:
        pub = self.propagation.pub
        experiment, rows = pub.experiment, pub.plan.rows
        blocks = self.propagation.circuits(self.factor, int(rows.bindings[self.row]), stop)[0][1]
        paulis = self.propagation.paulis(rows.terms[rows.starts[self.row] : rows.starts[self.row + 1]])
        return [
            RowShots(
                Place(experiment.index, self.factor, 0, self.row),
                overlaps(blocks, paulis, stop),
                int(experiment.draws.by_row(len(rows))[self.factor, self.row]) * pub.shots,
                child_seed(experiment.seed, Stream.SHOTS, self.factor, self.row),
            )
        ]
