"""Tasks for Pauli propagation, which gives means rather than shots.

A `ValuesTask` finds the noisy values of some terms. A `RowTask` finds how the terms that one measurement
reads vary together. `joining` then draws each row's sampled means from the two.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from threading import Event
from typing import Any, NamedTuple

import numpy as np

from ....circuits.tape import Indices
from ....planning.experiment import SeedKey, child_seed
from ....records.plan import ChunkIndex
from ....simulation.propagation.covariance import Overlaps, overlaps
from ....simulation.propagation.pauli_sums import FusedCircuit
from ....simulation.propagation.values import (
    USELESS_ERROR,
    Accuracy,
    Mixture,
    Values,
    propagate,
    readout_steps,
)
from ....simulation.stopping import check_stop
from ..settings import LocalSettings
from ..simulated_pub import NoisyCircuits, SimulatedPub

#: The covariances that a pub may need: for each row and noise factor, the square of the terms read.
MAX_COVARIANCES = 100_000_000
_TERMS_PER_TASK = 64
_EXACT_TOLERANCE = 1e-4
# The trial that decides between propagation and statevectors.
_TRIAL_TERMS = 3
_TRIAL_ACCURACY = Accuracy(tolerance=5e-3, max_terms=50_000)


class TermValues(NamedTuple):
    """Some terms of a pub at one noise factor. `contrasts` are the factors by which readout scales them."""

    pub: int
    factor: int
    terms: Indices
    propagated: Values
    contrasts: np.ndarray


class RowShots(NamedTuple):
    """What it takes, beside the values of a row's terms, to draw their means over its shots."""

    place: ChunkIndex
    overlaps: Overlaps
    shots: int
    seed: np.random.SeedSequence


class Propagation:
    """What the tasks of one pub share: its fused circuits, which end in the noisy measurement."""

    def __init__(self, pub: SimulatedPub) -> None:
        self.pub = pub
        self._readout = []
        if not pub.plan.exact:
            draws = pub.experiment.draws
            flipped = any(flips.any() for flips in draws.flips)
            self._readout = list(
                readout_steps(draws.qubits, pub.readers(averaged=True), flipped, pub.readout == "matrix")
            )
        # Fusing takes as long as propagating, and successive tasks mostly need the same circuits.
        self._latest: tuple[tuple[int, int], Mixture] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_latest": None}

    def circuits(self, factor: int, binding: int, stop: Event | None = None) -> Mixture:
        """Each way in which this factor is folded, with its share of the shots."""
        latest = self._latest  # read once, since another thread may replace it
        if latest is not None and latest[0] == (factor, binding):
            return latest[1]
        noisy = NoisyCircuits(self.pub, np.array([binding]))
        mixture = []
        for turn, share in self.pub.turns(factor).items():
            check_stop(stop)
            steps = chain(noisy.mean(factor, turn), self._readout)
            mixture.append((share, FusedCircuit(steps, self.pub.noise.qubits)))
        self._latest = ((factor, binding), mixture)
        return mixture

    def paulis(self, terms: Indices) -> np.ndarray:
        """`(terms, active qubits)` codes."""
        plan = self.pub.plan
        active = self.pub.noise.qubits
        paulis = np.zeros((len(terms), len(active)), dtype=np.uint8)
        kinds = plan.sums.kinds[terms]
        columns = np.searchsorted(active, plan.draws.qubits)
        paulis[:, columns] = plan.paulis[kinds]
        return paulis

    def contrasts(self, terms: Indices) -> np.ndarray:
        """The factor by which readout scales each term, and which its correction takes out again."""
        if not (self._readout and self.pub.readout):
            return np.ones(len(terms))
        plan = self.pub.plan
        by_code = np.array([matrix.diagonal() for _, matrix in self._readout])  # (measured qubits, 4)
        kinds = plan.sums.kinds[terms]
        codes = plan.paulis[kinds]
        factors = by_code[np.arange(len(by_code)), codes]
        return abs(factors).prod(axis=1).clip(1e-12)

    def converges(self) -> bool:
        """Whether a quick trial gives useful values, for a few evenly spread terms of the middle binding."""
        bindings = self.pub.plan.sums.bindings
        binding = int(bindings[len(bindings) // 2])
        terms = np.flatnonzero(bindings == binding)
        spread = (np.arange(_TRIAL_TERMS) * 2 + 1) * len(terms) // (2 * _TRIAL_TERMS)
        paulis = self.paulis(terms[np.unique(spread)])
        errors = propagate(self.circuits(0, binding)[:1], paulis, _TRIAL_ACCURACY).errors
        return bool(errors.max() < 4 * _TRIAL_ACCURACY.tolerance)


def propagation_tasks(pub: SimulatedPub, settings: LocalSettings) -> Iterator[ValuesTask | RowTask]:
    """Pieces of work that can run in any order and place."""
    propagation = Propagation(pub)
    plan = pub.plan
    relaxed = not plan.exact and settings.truncation_tolerance is None
    first_qubits = (plan.paulis > 0).argmax(axis=1)[plan.sums.kinds]
    for factor in range(len(plan.noise_factors)):
        tolerance = settings.truncation_tolerance or _default_tolerance(pub, factor)
        accuracy = Accuracy(tolerance, settings.max_terms, relaxed)
        for binding in np.unique(plan.sums.bindings).tolist():
            terms = np.flatnonzero(plan.sums.bindings == binding)
            # Terms that start on neighbouring qubits meet the same gates, so they go into one task.
            terms = terms[np.argsort(first_qubits[terms], kind="stable")]
            for batch in np.array_split(terms, -(-len(terms) // _TERMS_PER_TASK)):
                yield ValuesTask(propagation, factor, batch, accuracy, settings.infinite_twirls)
            if not plan.exact:
                for row in np.flatnonzero(plan.rows.bindings == binding).tolist():
                    yield RowTask(propagation, factor, row)


def _default_tolerance(pub: SimulatedPub, factor: int) -> float:
    """A tenth of a term's shot noise, or less for long sums, in which only the shot noise averages out."""
    if pub.plan.exact:
        return _EXACT_TOLERANCE
    weights = abs(pub.plan.sums.weights)
    totals = weights.sum(axis=1)
    norms = np.sqrt((weights**2).sum(axis=1))
    averaging = (norms[totals > 0] / totals[totals > 0]).min(initial=1)
    shots = len(pub.plan.draws.flips[factor]) * pub.shots
    return min(0.1, 0.4 * averaging) / np.sqrt(shots)


@dataclass(frozen=True, eq=False)
class ValuesTask:
    """Some terms of one binding, at one noise factor."""

    propagation: Propagation
    factor: int
    terms: Indices
    accuracy: Accuracy
    infinite_twirls: bool

    def __call__(self, stop: Event | None = None) -> list[TermValues]:
        propagation = self.propagation
        pub = propagation.pub
        binding = int(pub.plan.sums.bindings[self.terms[0]])
        circuits = propagation.circuits(self.factor, binding, stop)
        values = propagate(circuits, propagation.paulis(self.terms), self.accuracy, stop)
        if values.errors.max() > max(USELESS_ERROR, self.accuracy.tolerance):
            raise ValueError(self._too_many_strings())
        contrasts = propagation.contrasts(self.terms)
        return [TermValues(pub.experiment.index, self.factor, self.terms, values, contrasts)]

    def _too_many_strings(self) -> str:
        pub = self.propagation.pub
        message = (
            f"Pauli propagation may spread a term over simulator.max_terms={self.accuracy.max_terms:,} "
            f"strings, but {pub.name} needs more at noise factor "
            f"{pub.plan.noise_factors[self.factor]:g}. Raise that limit, or shorten the circuit."
        )
        aer_could_run_it = not (
            pub.noise.waiting or pub.noise.layers or pub.plan.exact or self.infinite_twirls
        )
        if aer_could_run_it:
            message += " Or set simulator.method to 'matrix_product_state'."
        return message


@dataclass(frozen=True, eq=False)
class RowTask:
    """How the terms of one row vary together, at one noise factor."""

    propagation: Propagation
    factor: int
    row: int

    def __call__(self, stop: Event | None = None) -> list[RowShots]:
        propagation = self.propagation
        pub = propagation.pub
        experiment = pub.experiment
        rows = pub.plan.rows
        # The ways of folding differ too little for the correlations to need more than the first.
        _, circuit = propagation.circuits(self.factor, int(rows.bindings[self.row]), stop)[0]
        terms = rows.terms[rows.starts[self.row] : rows.starts[self.row + 1]]
        draws = int(experiment.draws.counts[self.factor])
        row_shots = RowShots(
            place=ChunkIndex(experiment.index, self.factor, 0, self.row),
            overlaps=overlaps(circuit, propagation.paulis(terms), stop),
            shots=draws * pub.shots,
            seed=child_seed(experiment.seed, SeedKey.SHOTS, self.factor, self.row),
        )
        return [row_shots]
