"""Weighted means of curves that have the same terms, with their errors carried along.

A *source* is one measurement of the curves, such as a job or a copy of the circuit. A *column* is one noise
factor of one source.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..records.curves import Curves, unit_rows


def by_distinct_factor(curves: Curves) -> Curves:
    """The curves in order of rising noise, with equal factors pooled. A reference without data is dropped."""
    reference = curves.reference and by_distinct_factor(curves.reference)
    if reference and not (len(reference.factors) > 1 and reference.complete_terms().any()):
        reference = None
    if not (np.diff(curves.factors) > 0).all():
        curves = weighted_mean([curves], np.maximum(curves.shots, 1))
    return replace(curves, reference=reference)


def mean_by_shots(sources: Sequence[Curves], *, copies: bool = False) -> Curves:
    """The mean that a result shows of several sources, with one column for each noise factor.

    The `copies` of one pub were asked for the same factors, but fold layers of their own and may reach
    slightly different ones. They keep the pub's columns, each at the mean of the factors reached.
    """
    if len(sources) == 1:
        return sources[0]
    shots = np.concatenate([np.maximum(source.shots, 1) for source in sources])
    positions = np.concatenate([np.arange(len(source.shots)) for source in sources]) if copies else None
    references = alike_references(sources)
    reference = mean_by_shots(references, copies=copies) if references else None
    return replace(weighted_mean(sources, shots, targets=positions), reference=reference)


def alike_references(sources: Sequence[Curves]) -> list[Curves]:
    """The sources' references that have the same terms as the one with the most shots."""
    references = [source.reference for source in sources if source.reference]
    largest = max(references, key=lambda reference: sum(reference.shots), default=None)
    return [each for each in references if largest and np.array_equal(each.known, largest.known)]  # type: ignore[arg-type]


def column_shares(sources: Sequence[Curves], weights: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """(N, columns) each column's share of its target's mean, in proportion to `weights`. A nan has none."""
    present = np.isfinite(np.hstack([source.values for source in sources])) * weights
    totals = present @ np.eye(targets.max() + 1)[targets]
    return present / np.maximum(totals[:, targets], 1e-300)


def weighted_mean(
    sources: Sequence[Curves],
    weights: np.ndarray,
    *,
    targets: np.ndarray | None = None,
    gains: np.ndarray | float = 1.0,
) -> Curves:
    """The mean of the columns that have the same target.

    Args:
        sources: The first that has its Paulis gives all that is not measured.
        weights: (columns,) or (N, columns).
        targets: (columns,) the column of the mean that each goes to. By default, one for each distinct
            factor.
        gains: (N, columns) by which the columns are multiplied first.
    """
    factors = np.concatenate([source.factors for source in sources])
    shots = np.concatenate([source.shots for source in sources])
    targets = np.unique(factors, return_inverse=True)[1] if targets is None else targets
    to_targets = np.eye(targets.max() + 1)[targets]
    by_shots = to_targets * np.maximum(shots, 1)[:, None]
    by_shots /= by_shots.sum(axis=0)
    shares = column_shares(sources, weights, targets)
    coefficients = shares * gains
    values = coefficients * np.nan_to_num(np.hstack([source.values for source in sources])) @ to_targets
    moves = coefficients * np.nan_to_num(np.hstack([source.stds for source in sources]))
    columns = [(source, factor) for source in sources for factor in range(len(source.shots))]

    correlations = None
    if all(source.correlations for source in sources):
        rows = [source.correlations[factor] * moves[:, [i]] for i, (source, factor) in enumerate(columns)]  # type: ignore[index]
        correlations = tuple(unit_rows(np.hstack([rows[i] for i in np.flatnonzero(t)])) for t in to_targets.T)
    # A column counts in a sum as it does in that sum's terms on average.
    squares = sources[0].sums.weights.power(2)
    squared_shares = squares @ coefficients**2 / squares.sum(axis=1).clip(1e-300)[:, None]
    sum_stds, sum_shot_stds = (
        np.sqrt(np.hstack([getattr(source, name) for source in sources]) ** 2 * squared_shares @ to_targets)
        for name in ("sum_stds", "sum_shot_stds")
    )

    lowest_shares = source_shares(sources, shares, targets == targets[factors.argmin()])
    first = next((source for source in sources if source.paulis is not None), sources[0])
    expected = [source.traits.expected_rates for source in sources]
    traits = replace(
        first.traits,
        amplifies_all_noise=all(source.traits.amplifies_all_noise for source in sources),
        folds_one_end=any(source.traits.folds_one_end for source in sources),
    )
    if traits.untwirled_qubits is None:  # a pooled job may have had no check of its rotations
        unchecked = (source.traits.untwirled_qubits for source in sources)
        traits = replace(
            traits, untwirled_qubits=next((each for each in unchecked if each is not None), None)
        )
    if all(rates is not None for rates in expected):
        traits = replace(traits, expected_rates=np.vecdot(np.transpose(expected), lowest_shares))  # type: ignore[arg-type]
    # All sources have the same errors of preparation, but only those of one job the same calibration.
    typical_shares = lowest_shares.mean(axis=0) if len(values) else np.zeros(len(sources))
    by_job = [
        _added(
            [source.calibration_errors for source in sources],
            typical_shares * [s.job == job for s in sources],
        )
        for job in dict.fromkeys(source.job for source in sources)
    ]
    calibrations = [errors for errors in by_job if errors is not None]
    return replace(
        first,
        noise_factors=tuple(np.round(factors @ by_shots, 12).tolist()),
        shots=tuple((shots @ to_targets).astype(int).tolist()),
        values=np.where(shares @ to_targets > 0, values, np.nan),
        stds=np.sqrt(moves**2 @ to_targets),
        correlations=correlations,
        sum_stds=sum_stds,
        sum_shot_stds=sum_shot_stds,
        calibration_errors=np.hstack(calibrations) if calibrations else None,
        preparation_errors=_added([source.preparation_errors for source in sources], typical_shares),
        rotation_errors=_added([source.rotation_errors for source in sources], typical_shares),
        rotation_risks=_added([source.rotation_risks for source in sources], typical_shares),
        traits=traits,
    )


def source_shares(sources: Sequence[Curves], shares: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """(N, S) the (N, columns) `shares` of the `chosen` columns, added up for each source."""
    owners = np.repeat(np.arange(len(sources)), [len(source.shots) for source in sources])
    return (shares * chosen) @ np.eye(len(sources))[owners]


def _added(arrays: Sequence[np.ndarray | None], weights: np.ndarray) -> np.ndarray | None:
    """The weighted sum of `(kinds, columns)` arrays, which are padded with zeros. None if there is none."""
    terms = [
        array * weight for array, weight in zip(arrays, weights, strict=True) if array is not None and weight
    ]
    width = max((term.shape[1] for term in terms), default=0)
    padded = [np.pad(term, ((0, 0), (0, width - term.shape[1]))) for term in terms]
    return np.asarray(sum(padded), dtype=np.float32) if terms else None
