"""Roughly how long a simulation takes, for the plan to say. The figures were timed on one core."""

from typing import NamedTuple

import numpy as np

from ...planning.experiment import Experiment, Work
from .settings import LocalSettings


class _GateSeconds(NamedTuple):
    """What simulating one two-qubit gate takes, with the single-qubit gates and waits around it.

    Attributes:
        per_twirl: In a batch of density matrices, beside `per_component` for each of their Pauli components.
        per_mean: In place of `per_twirl`, in the limit of infinitely many twirls.
        propagated: By Pauli propagation.
        widest_dense: Up to this many qubits, a density matrix is used.
    """

    per_twirl: float
    per_component: float
    per_mean: float
    propagated: float
    widest_dense: int


_SCHEDULED = _GateSeconds(20e-6, 8e-9, 170e-6, 850e-6, 9)
_GATES_ONLY = _GateSeconds(8e-6, 1.1e-9, 70e-6, 220e-6, 10)


def rehearsal_seconds(work: Work, settings: LocalSettings | None) -> float:
    """The time to simulate the work, to a factor of about three. Propagation may take far longer.

    Without `settings`, it is that on the scheduled device with infinitely many twirls.
    """
    cost = _SCHEDULED if settings is None or settings.flaws else _GATES_ONLY
    averaged = settings is None or settings.infinite_twirls
    return sum(
        _seconds(experiment, cost, averaged or pub.exact)
        for experiment, pub in zip(work.experiments, work.plan.pubs, strict=False)
    )


def _seconds(experiment: Experiment, cost: _GateSeconds, averaged: bool) -> float:
    width = len(experiment.active_qubits)
    bindings = len(np.unique(experiment.rows.bindings))
    gates = experiment.circuit.two_qubit_gates * np.array(experiment.noise_factors)
    folds = [len(variant.typical_turns()) for variant in experiment.variants]
    if width > cost.widest_dense:
        return float(gates @ folds) * bindings * cost.propagated
    states = bindings * cost.per_component * 4**width
    if averaged:
        return float(gates @ folds) * (cost.per_mean + states)
    twirls = [experiment.block_twirls(factor).sum() for factor in range(len(gates))]
    return float(gates @ twirls) * (cost.per_twirl + states)
