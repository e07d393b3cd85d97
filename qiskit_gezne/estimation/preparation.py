"""Preparation error: its size from the CNOT calibrations, and its removal from measured curves.

A qubit that starts in |1> with probability p scales every Pauli path that begins on it by
f = 1 − 2p. The readout calibration has divided each term by f for the qubits that the term is
measured on, instead. `planning/calibration.py` describes the circuits that tell the two apart.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import softmax

from ..records.curves import Curves
from ..records.plan import CALIBRATION, Chunk, Draws, Plan, PubPlan, calibration_index, unpack
from .statistics import recorded_bits

_LARGEST_ERROR = 0.2
# The lognormal prior of a device's mean error: 95% of it lies between 0.02% and 2%.
_PRIOR_MEDIAN = 0.002
_PRIOR_LOG_STD = 1.2
_TYPICAL_ERROR = 0.003  # what the error bars allow for, where it was not measured
_FAINTEST_READOUT = 0.1
_UNUSUAL_VARIANCE = 6  # times the typical one
#: Below about this size, a term's own values say less about its decay than those of all terms do.
_SMALL_VALUE = 0.1


@dataclass(frozen=True)
class PreparationErrors:
    """The chance that each qubit starts in |1>, shrunk as far as the measurement is noisy.

    Attributes:
        errors: By qubit. A qubit that was not measured takes the `mean`.
        mean: Over all measured qubits.
        mean_variance: The variance of `mean`, which all qubits share.
        own_variance: The variance of a typical qubit's difference from the mean.
    """

    errors: dict[int, float]
    mean: float
    mean_variance: float
    own_variance: float

    def of(self, qubits: Sequence[int] | np.ndarray) -> np.ndarray:
        """The errors of these qubits."""
        return np.array([self.errors.get(int(qubit), self.mean) for qubit in qubits])

    def describe(self) -> dict[str, Any]:
        """For the result's metadata."""
        return {
            "mean": self.mean,
            "mean_std": self.mean_variance**0.5,
            "qubits": list(self.errors),
            "errors": list(self.errors.values()),
        }


def estimate_errors(plan: Plan, chunks: Mapping[int, list[Chunk]]) -> PreparationErrors | None:
    """The preparation errors, from a job's chunks by pub. None if they were not measured.

    For a control c and a target t, let L = log(⟨Z_c⟩⟨Z_t⟩ / ⟨Z_c Z_t⟩). Errors that flip one bit cancel
    in L, and an error that flips both with probability q adds 2 log(1 − 2q). After one CNOT, a wrong
    start of the control flips both. After none or two it does not, while the gate's own errors grow
    in step with the count. So L₁ − (L₀ + L₂)/2 = 2 log(1 − 2p).
    """
    if plan.calibration is None or not plan.cnot_calibrations:
        return None
    without_gates = _signs(chunks[CALIBRATION], plan.calibration)
    by_pair: dict[tuple[int, int], dict[int, tuple[float, float]]] = {}
    fewest_shots = np.inf
    for number, calibration in enumerate(plan.cnot_calibrations):
        signs = _signs(chunks[calibration_index(number)], calibration.draws)
        for control, target in calibration.draws.qubits.reshape(-1, 2).tolist() if signs else ():
            fewest_shots = min(fewest_shots, len(signs[control]))
            logs = by_pair.setdefault((control, target), {})
            logs[calibration.cnots] = _log_ratio(signs[control], signs[target])
            if without_gates and 0 not in logs:
                logs[0] = _log_ratio(without_gates[control], without_gates[target])

    raw = {}
    for (control, _), logs in sorted(by_pair.items()):
        if len(logs) < 3:  # its circuits are in parts of the job that did not finish
            continue
        values, variances = np.array([logs[count] for count in range(3)]).T
        error = -np.expm1((values[1] - (values[0] + values[2]) / 2) / 2) / 2
        variance = (variances[1] + (variances[0] + variances[2]) / 4) / 16
        # No experiment can tell how a gate's error divides between its start and its end, and what lies
        # at its start looks like preparation error (Chen et al., arXiv:2505.22629).
        gate_error = (values[0] - values[2]) / 8
        if np.isfinite(variance):
            raw[control] = error, variance + (gate_error / 2) ** 2
    if not raw:
        return None
    # Without gates, preparation and readout errors show together, which bounds the first.
    wrong_bits = np.concatenate([without_gates[qubit] < 0 for qubit in raw])
    wrong_count = np.count_nonzero(wrong_bits)
    at_most = (wrong_count + 3 * np.sqrt(wrong_count)) / len(wrong_bits)
    errors, variances = np.array(list(raw.values())).T
    return _shrunk(list(raw), errors, _pooled(variances, fewest_shots), at_most)


def _signs(chunks: list[Chunk], draws: Draws) -> dict[int, np.ndarray]:
    """For each qubit, ±1 for every shot of a calibration, with the flips undone. Empty without bits."""
    recorded = recorded_bits(chunks, draws, 0, 0)
    if recorded is None:
        return {}
    bits = unpack(recorded.bits ^ recorded.flips[:, None], len(draws.qubits)).reshape(-1, len(draws.qubits))
    return dict(zip(draws.qubits.tolist(), 1 - 2 * bits.T.astype(np.int8), strict=True))


def _log_ratio(control: np.ndarray, target: np.ndarray) -> tuple[float, float]:
    """L and its variance, from the two qubits' signs in the same shots."""
    # The four outcomes, and the values of Z_c, Z_t and Z_c Z_t in each.
    counts = np.bincount(2 * (control < 0) + (target < 0), minlength=4)
    outcomes = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]])
    means = counts @ outcomes / counts.sum()
    if means.min() < _FAINTEST_READOUT:
        return 0.0, np.inf
    powers = np.array([1, 1, -1])
    influences = outcomes @ (powers / means) - 1  # by the delta method
    variance = counts @ influences**2 / counts.sum() ** 2
    return float(powers @ np.log(means)), float(variance)


def _pooled(variances: np.ndarray, shots: float) -> np.ndarray:
    """The qubits' variances, with all but the unusually large ones replaced by their mean.

    They rest on a handful of wrong shots. A count that is low by chance has a low variance too, which must
    not earn it more weight. One more wrong shot among all qubits keeps a count of zero from looking exact.
    """
    one_wrong_shot = 1 / shots**2
    is_usual = variances < _UNUSUAL_VARIANCE * (np.median(variances) + one_wrong_shot)
    pooled = (variances[is_usual].sum() + one_wrong_shot) / is_usual.sum()
    return np.where(is_usual, pooled, variances)


def _shrunk(
    qubits: list[int], values: np.ndarray, variances: np.ndarray, at_most: float
) -> PreparationErrors:
    """Each qubit's estimate drawn toward the mean, and the mean toward a small one, by how noisy they are.

    `at_most` bounds the mean. The qubits follow a random-effects model (DerSimonian and Laird, 1986), and
    their mean has a prior.
    """
    weights = 1 / variances
    excess = weights @ (values - np.average(values, weights=weights)) ** 2 - (len(values) - 1)
    scale = weights.sum() - weights @ weights / weights.sum()
    between_qubits = max(excess, 0) / scale if len(values) > 1 else 0.0

    weights = 1 / (variances + between_qubits)
    raw_mean = float(np.average(values, weights=weights))
    own_shares = between_qubits * weights
    # Qubits that truly differ blur the mean of all qubits like them, but not that of these very qubits.
    raw_variance = float(weights**2 @ variances / weights.sum() ** 2)
    mean, mean_variance = _posterior_mean(raw_mean, raw_variance, min(at_most, _LARGEST_ERROR))
    errors = (mean + own_shares * (values - raw_mean)).clip(0, _LARGEST_ERROR)
    return PreparationErrors(
        errors=dict(zip(qubits, errors.tolist(), strict=True)),
        mean=mean,
        mean_variance=mean_variance,
        own_variance=float(np.mean(own_shares * variances)),
    )


def _posterior_mean(estimate: float, variance: float, at_most: float) -> tuple[float, float]:
    """The mean error and its variance, from a normal measurement and the prior, cut off at `at_most`."""
    if not at_most:
        return 0.0, 0.0
    grid = np.geomspace(at_most * 1e-4, at_most, 4000)
    log_prior = -((np.log(grid / _PRIOR_MEDIAN) / _PRIOR_LOG_STD) ** 2) / 2
    posterior = softmax(log_prior - (grid - estimate) ** 2 / (2 * variance))
    mean = float(posterior @ grid)
    return mean, float(posterior @ (grid - mean) ** 2)


def remove_errors(measured: Curves, pub: PubPlan, plan: Plan, errors: PreparationErrors | None) -> Curves:
    """A pub's curves without the columns of its probes: corrected, or with errors that say they are not."""
    if errors and pub.start_supports is not None:
        return _corrected_reference(measured, pub, errors)
    curves = _without_probes(measured, pub) if pub.flipped_starts else measured
    if pub.exact or plan.calibration is None or pub.start_supports is not None or not len(pub.rows):
        return curves
    if errors and pub.flipped_starts:
        curves = _corrected_by_probes(curves, measured, pub, errors)
        return _corrected_by_paths(curves, pub, errors.mean, errors.mean_variance**0.5)
    if plan.fit and not pub.flipped_starts and pub.traits.unprobed_starts is not None:
        return _corrected_by_paths(curves, pub, 0.0, _TYPICAL_ERROR)
    return curves


def lacks_circuits(plan: Plan, chunks: Mapping[int, list[Chunk]], with_probes: Sequence[Curves]) -> bool:
    """Whether a CNOT circuit has no bits, or a term has its whole curve but not all of its probes."""
    if not all(chunks[calibration_index(number)] for number in range(len(plan.cnot_calibrations))):
        return True
    for pub, measured in zip(plan.pubs, with_probes, strict=True):
        has_curve = np.isfinite(measured.values[:, : pub.curve_length]).all(axis=1)
        if (has_curve & ~measured.complete_terms()).any():
            return True
    return False


def _corrected_reference(measured: Curves, pub: PubPlan, errors: PreparationErrors) -> Curves:
    """A reference needs no probes: each of its terms is one path, whose start is known."""
    assert pub.start_supports is not None
    log_factors = np.log1p(-2 * errors.of(range(pub.start_supports.shape[1])))
    supports = pub.paulis > 0
    scales = np.exp(supports @ log_factors[pub.draws.qubits] - pub.start_supports @ log_factors)[:, None]
    growths = pub.start_supports.sum(axis=1) - supports.sum(axis=1)
    scale_stds = 2 * errors.mean_variance**0.5 * growths
    assert measured.calibration_errors is not None
    calibration_errors = np.column_stack([measured.calibration_errors, scale_stds]).astype(np.float32)
    return replace(_scaled(measured, scales), calibration_errors=calibration_errors)


def _scaled(curves: Curves, scales: np.ndarray) -> Curves:
    """The curves with each term multiplied by its `(terms, 1)` scale."""
    squares = curves.sums.weights.power(2)
    of_sums = np.sqrt(squares @ scales**2 / squares.sum(axis=1).clip(1e-300)[:, None])
    return replace(
        curves,
        values=curves.values * scales,
        stds=curves.stds * scales,
        sum_stds=curves.sum_stds * of_sums,
        sum_shot_stds=curves.sum_shot_stds * of_sums,
    )


def _without_probes(measured: Curves, pub: PubPlan) -> Curves:
    length = pub.curve_length
    factors = measured.noise_factors[:length]
    shots = list(measured.shots[:length])
    shots[int(np.argmin(factors))] += sum(measured.shots[length:])  # the probes ran at the lowest factor
    return replace(
        measured,
        noise_factors=factors,
        shots=tuple(shots),
        values=measured.values[:, :length],
        stds=measured.stds[:, :length],
        correlations=measured.correlations and measured.correlations[:length],
        sum_stds=measured.sum_stds[:, :length],
        sum_shot_stds=measured.sum_shot_stds[:, :length],
    )


def _corrected_by_probes(
    curves: Curves, with_probes: Curves, pub: PubPlan, errors: PreparationErrors
) -> Curves:
    """Correct each term to first order in p, by its values with each class of qubits started wrong.

    Let y be a term's value at the lowest factor, and y_c its value when class c is flipped. The paths
    that start on c add up to (y − y_c)/2, and the others to (y + y_c)/2. If the term is not measured
    on c, the first lack a factor f, so p(y − y_c)/f is added. If it is, the calibration has mended the
    first and overdone the others, so p(y + y_c) is taken away. At higher noise factors the correction
    fades as the term does.

    A probe shows only whether a path starts on an odd number of its class's qubits, so "on c" means an odd
    number. `_corrected_by_paths` deals with the pairs that this leaves.
    """
    sums = curves.sums
    lowest = int(np.argmin(curves.noise_factors))
    probes = slice(pub.curve_length, None)
    class_errors = np.array([errors.of(qubits).mean() for qubits in pub.flipped_starts])

    own = curves.values[:, lowest, None]
    flipped = with_probes.values[:, probes]
    is_measured = _measured_by_class(pub)[sums.kinds] % 2 == 1
    slopes = np.where(is_measured, -(own + flipped), (own - flipped) / (1 - 2 * class_errors))
    slopes = np.nan_to_num(slopes)  # (terms, classes), of the correction against p

    def variances(slopes: np.ndarray, probe_stds: np.ndarray) -> np.ndarray:
        from_probes = np.nan_to_num(probe_stds) ** 2 @ class_errors**2
        return from_probes + errors.own_variance * (slopes**2).sum(axis=1)

    fading, common_fading = _fading(curves, lowest)
    term_variances = variances(slopes, with_probes.stds[:, probes])
    sum_variances = variances(sums.weights @ slopes, with_probes.sum_stds[:, probes])

    # The error in the mean p is the same at all factors, so it counts as an error in each curve's scale.
    known = np.nan_to_num(own[:, 0])
    relative_slopes = np.bincount(sums.kinds, known * slopes.sum(axis=1)) / np.bincount(
        sums.kinds, known**2 + _SMALL_VALUE**2
    )
    return replace(
        curves,
        values=curves.values + fading * (slopes @ class_errors)[:, None],
        stds=np.sqrt(curves.stds**2 + fading**2 * term_variances[:, None]),
        sum_stds=np.sqrt(curves.sum_stds**2 + np.outer(sum_variances, common_fading**2)),
        preparation_errors=errors.mean_variance**0.5 * relative_slopes[:, None],
    )


def _corrected_by_paths(curves: Curves, pub: PubPlan, error: float, error_std: float) -> Curves:
    """Correct for the qubits that no probe accounts for, given their mean `error`.

    A term loses a factor f for each that its paths start on, as planning has counted them. The calibration
    has made up for each that it is measured on. In a GHZ state, Z₀Z₁₉ has 19 of the first and 2 of the
    second.
    """
    measured_on = np.count_nonzero(pub.paulis, axis=1) - (_measured_by_class(pub) % 2).sum(axis=1)
    starts = pub.traits.unprobed_starts
    # Without paths, a term may start on anything from none of those qubits to all of them.
    mean, spread = (measured_on, measured_on / 2) if starts is None else starts.T
    growths = mean - measured_on
    errors = np.column_stack([2 * error_std * growths, 2 * np.hypot(error, error_std) * spread])
    if curves.preparation_errors is not None:
        errors[:, :1] += curves.preparation_errors
    scales = (1 - 2 * error) ** -growths[curves.sums.kinds, None]
    return replace(_scaled(curves, scales), preparation_errors=errors.astype(np.float32))


def _measured_by_class(pub: PubPlan) -> np.ndarray:
    """`(kinds, classes)` on how many qubits of each class of probes each Pauli is measured."""
    membership = [np.isin(pub.draws.qubits, qubits) for qubits in pub.flipped_starts]
    return (pub.paulis > 0).astype(int) @ np.reshape(membership, (-1, len(pub.draws.qubits))).T


def _fading(curves: Curves, lowest: int) -> tuple[np.ndarray, np.ndarray]:
    """What each factor leaves of the value at the lowest: `(terms, factors)`, and `(factors,)` for all terms.

    These are slopes of the values against those at the lowest factor. A small term takes the common one.
    """
    values = np.nan_to_num(curves.values)
    first = values[:, lowest, None]
    common = ((first * values).sum(axis=0) + _SMALL_VALUE**2) / ((first**2).sum() + _SMALL_VALUE**2)
    own = (first * values + _SMALL_VALUE**2 * common) / (first**2 + _SMALL_VALUE**2)
    return own.clip(0, 1), common.clip(0, 1)
