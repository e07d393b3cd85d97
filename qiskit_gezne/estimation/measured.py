"""A pub's measured curves: what a result keeps, so that it can be fitted again."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..planning.inputs.terms import Sums
from ..planning.plan import Estimates, PubPlan


@dataclass(frozen=True, eq=False)
class Measured:
    """Values and standard errors with one column per noise factor, readout-corrected.

    `sum_stds` include the scatter of twirls and `sum_shot_stds` do not. Neither includes the error
    of the readout's scale, which is common to all factors: see `calibration_variance`. Terms for
    which bits are missing are nan. `traits` are the plan's, with its `paulis` and their `qubits`. Only a
    reference's terms have `known` values.
    """

    noise_factors: tuple[float, ...]
    shots: tuple[int, ...]
    sums: Sums
    values: np.ndarray
    stds: np.ndarray
    sum_stds: np.ndarray
    sum_shot_stds: np.ndarray
    replicas: np.ndarray
    expected_rates: np.ndarray | None
    rates_guessed: bool = False
    traits: dict[str, np.ndarray] | None = None
    known: np.ndarray | None = None
    reference: Measured | None = None

    @classmethod
    def of(cls, pub: PubPlan, estimates: Estimates) -> Measured:
        """The curves that a service estimated."""
        return cls(
            noise_factors=pub.noise_factors,
            shots=(estimates.shots,) * len(pub.noise_factors),
            sums=pub.sums,
            values=estimates.values,
            stds=estimates.stds,
            sum_stds=estimates.sum_stds,
            sum_shot_stds=estimates.sum_shot_stds,
            replicas=np.zeros((len(pub.paulis), 0)),
            expected_rates=None,
        )

    def calibration_variance(self, terms: np.ndarray) -> np.ndarray:
        """What the readout calibration adds to the variance of each sum of these term values."""
        variance = np.zeros(len(self.sums.constants))
        for replica in self.replicas.T:
            variance += (self.sums.weights @ (terms * replica[self.sums.kinds])) ** 2
        return variance
