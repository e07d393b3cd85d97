"""A pub's measured curves, their mean over several sources, and the form in which a fit takes them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from hashlib import blake2b
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from ..extrapolation import UNMEASURED_STD, Curves
from ..records.plan import Estimates, PubPlan
from ..records.terms import Sums

_CONE_FRINGE = 0.01  # of a light cone's largest share; leaving out what is below keeps the fit quick


@dataclass(frozen=True, eq=False)
class Measured:
    """Values and standard errors with one column per noise factor, readout-corrected.

    `sum_stds` include the scatter of twirls and `sum_shot_stds` do not. Neither includes the error
    of the readout's scale, which is common to all factors: see `calibration_variance`. Terms for
    which bits are missing are nan. `traits` are the plan's, with its `paulis` and their `qubits`. Only a
    reference's terms have `known` values.

    `replicas` and `preparation_errors` are `(kinds, columns)` relative errors of whole curves, one column
    for each independent cause. The first come from the readout calibration. The second come from what is
    not known about preparation error, which all copies and jobs on a device have in common.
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
    preparation_errors: np.ndarray | None = None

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
        return self._variance_of_sums(terms, self.replicas)

    def preparation_variance(self, terms: np.ndarray) -> np.ndarray:
        """The same for preparation error."""
        return self._variance_of_sums(terms, self.preparation_errors)

    def _variance_of_sums(self, terms: np.ndarray, relative_errors: np.ndarray | None) -> np.ndarray:
        variance = np.zeros(len(self.sums.constants))
        for column in () if relative_errors is None else relative_errors.T:
            variance += (self.sums.weights @ (terms * column[self.sums.kinds])) ** 2
        return variance

    def scale_variances(self) -> np.ndarray:
        """(terms,) the relative variance that the readout calibration gives to each term's whole curve."""
        return (self.replicas.astype(float) ** 2).sum(axis=1)[self.sums.kinds]

    def complete_terms(self) -> np.ndarray:
        """(terms,) which have bits at every noise factor."""
        return np.isfinite(self.values).all(axis=1)


def curves_of(measured: Measured, terms: np.ndarray | None = None) -> Curves:
    """The input of a fit, with the columns of equal noise factors pooled.

    `terms` is a mask of those to take, by default the complete ones. Any point that they lack is given a
    std so large that it has no weight.
    """
    sums = measured.sums
    terms = measured.complete_terms() if terms is None else terms
    factors, shares = _shares_by_factor(measured.noise_factors, measured.shots)
    missing = np.isnan(measured.values[terms]) @ shares > 0
    values = np.nan_to_num(measured.values[terms]) @ shares
    stds = np.sqrt(np.nan_to_num(measured.stds[terms]) ** 2 @ shares**2)
    reference = measured.reference and curves_of(measured.reference)
    return Curves(
        noise_factors=factors,
        values=values,
        stds=np.where(missing, UNMEASURED_STD, stds),
        weights=sums.weights if terms.all() else sums.weights[:, np.flatnonzero(terms)],
        sum_stds=np.sqrt(measured.sum_stds**2 @ shares**2),
        scale_variances=measured.scale_variances()[terms],
        bindings=sums.bindings[terms],
        expected_rates=None if measured.expected_rates is None else measured.expected_rates[terms],
        rates_guessed=measured.rates_guessed,
        amplified=len(factors) > 1,
        reference=reference if reference and reference.amplified and len(reference.values) else None,
        known=None if measured.known is None else measured.known[terms],
        **_term_labels(measured.traits or {}, sums.kinds[terms]),
    )


def mean_of(sources: Sequence[Measured], *, copies: bool = False) -> Measured:
    """The mean of sources that have the same terms, weighted by shots, with one column per noise factor.

    This is what a result shows of them. The fit weighs them afresh, in `extrapolation.combine`.

    The `copies` of one pub were asked for the same factors, but fold layers of their own and may reach
    slightly different ones. They keep the pub's columns, each at the mean of the factors reached.
    """
    if len(sources) == 1:
        return sources[0]
    column_factors = np.concatenate([source.noise_factors for source in sources])
    column_shots = np.concatenate([source.shots for source in sources])
    if copies:
        positions = np.concatenate([np.arange(len(source.noise_factors)) for source in sources])
        _, shares = _shares_by_factor(positions, column_shots)
        factors = np.round(column_factors @ shares, 12)
    else:
        factors, shares = _shares_by_factor(column_factors, column_shots)

    # A term that one source lacks takes the others' values.
    values = np.hstack([source.values for source in sources])
    present = np.isfinite(values)
    with np.errstate(divide="ignore", invalid="ignore"):
        renormalisation = 1 / (present @ shares)
        means = np.where(present, values, 0) @ shares * renormalisation

    # Its error is then theirs alone too, and so is its part in the error of a sum.
    term_scales = np.nan_to_num(renormalisation, posinf=1)
    squared_weights = sources[0].sums.weights.power(2)
    totals = squared_weights.sum(axis=1).clip(1e-300)
    sum_scales = np.sqrt(squared_weights @ term_scales**2 / totals[:, None])

    def stds_of_mean(field: str) -> np.ndarray:
        stds = np.nan_to_num(np.hstack([getattr(source, field) for source in sources]))
        return np.sqrt(stds**2 @ shares**2)

    shot_totals = np.array([max(sum(source.shots), 1) for source in sources])
    source_shares = (shot_totals / shot_totals.sum()).astype(np.float32)
    expected_rates = [source.expected_rates for source in sources if source.expected_rates is not None]
    references = [source.reference for source in sources if source.reference is not None]
    if references:
        largest = max(references, key=lambda reference: sum(reference.shots))
        references = [other for other in references if np.array_equal(other.known, largest.known)]  # type: ignore[arg-type]
    return replace(
        next((source for source in sources if source.traits), sources[0]),  # the oldest results have none
        noise_factors=tuple(factors.tolist()),
        shots=tuple((column_shots @ (shares > 0)).tolist()),
        values=means,
        stds=stds_of_mean("stds") * term_scales,
        sum_stds=stds_of_mean("sum_stds") * sum_scales,
        sum_shot_stds=stds_of_mean("sum_shot_stds") * sum_scales,
        replicas=np.hstack([one.replicas * share for one, share in zip(sources, source_shares, strict=True)]),
        expected_rates=np.mean(expected_rates, axis=0) if expected_rates else None,
        reference=mean_of(references, copies=copies) if references else None,
    )


def _shares_by_factor(column_factors: ArrayLike, column_shots: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """The distinct factors (F,), and each column's share (columns, F) of the shots at each."""
    factors, targets = np.unique(column_factors, return_inverse=True)
    shots = np.eye(len(factors))[targets] * np.maximum(column_shots, 1)[:, None]
    return factors, shots / shots.sum(axis=0)


def _term_labels(traits: dict[str, np.ndarray], kinds: np.ndarray) -> dict[str, Any]:
    """The fields of `Curves` that say which terms are alike, for terms that are these of the pub's Paulis."""
    fields: dict[str, Any] = {"kinds": kinds}
    if "paulis" in traits and len(kinds):
        paulis = traits["paulis"]
        qubits = traits["qubits"].astype(np.int64)
        fields["kinds"] = np.array([_digest((4 * qubits + codes)[codes > 0]) for codes in paulis])[kinds]
        letter_counts = np.stack([(paulis == code).sum(axis=1) for code in (1, 2, 3)], axis=1)
        fields["patterns"] = (letter_counts @ (1 << 20) ** np.arange(3, dtype=np.int64))[kinds]
    has_cones = "cones" in traits and traits["cones"].size > 0
    if has_cones:
        fields["cones"] = _cone_shares(traits["cones"], traits["cone_qubits"])[kinds]
    if "untwirled_qubits" in traits:
        fields["untwirled"] = np.ones(len(kinds), dtype=bool)
        if has_cones:
            touched = np.isin(traits["cone_qubits"], traits["untwirled_qubits"])
            fields["untwirled"] = (traits["cones"] @ touched.astype(int) > 0)[kinds]
    return fields


def _digest(letters: np.ndarray) -> int:
    """A number that names a Pauli on the device's qubits, alike in every pub."""
    return int.from_bytes(blake2b(letters.tobytes(), digest_size=7).digest(), "little")


def _cone_shares(exposures: np.ndarray, qubits: np.ndarray) -> csr_array:
    """Rows that add up to 1, with a column for each of the device's qubits."""
    kept = exposures * (exposures > _CONE_FRINGE * exposures.max(axis=1, keepdims=True))
    rows, columns = np.nonzero(kept)
    shares = kept[rows, columns] / kept.sum(axis=1)[rows]
    return csr_array((shares, (rows, qubits[columns])), shape=(len(kept), qubits.max() + 1))
