"""Reference circuits: Clifford twins of a pub, whose terms have one path each and known ideal values."""

from collections.abc import Sequence

import numpy as np
from scipy.special import softmax

from ..records import Check, Curves
from . import prior
from .cells import noise_variances

_ROUGHNESS = 0.003  # of a curve that is a plain exponential only if each gate and its inverse are alike
_FINE_RATES = np.linspace(0, prior.RATES[-1] ** 0.5, 400) ** 2
_POOR_ALLOWANCE = 0.12
_NEIGHBOURS = 10  # terms come from the same shots, and each shares errors with about this many others


def reference_likelihood(reference: Curves, terms: np.ndarray) -> np.ndarray:
    """(terms, rates) for y(k) = known·(1 + miss)·exp(-μk), over each term's largest."""
    factors, values = reference.noise_factors, _signal(reference)[terms]
    decay = np.exp(-prior.RATES[:, None] * factors)
    slope = np.gradient(prior.RATES)[:, None] / 2 * factors * decay
    covariance = prior.OVERSHOOT**2 * decay[:, None] * decay[:, :, None] + slope[:, None] * slope[:, :, None]
    noise = noise_variances(values, reference.stds[terms])[:, None] + (_ROUGHNESS * decay[:, :1]) ** 2
    covariance = covariance + noise[..., None] * np.eye(len(factors))
    residuals = values[:, None] - decay
    misfit = np.vecdot(residuals, np.linalg.solve(covariance, residuals[..., None])[..., 0])
    logs = -(misfit + np.linalg.slogdet(covariance)[1]) / 2
    return np.exp(np.maximum(logs - logs.max(1, keepdims=True), -40))


def _signal(reference: Curves) -> np.ndarray:
    return reference.values * np.reshape(1 if reference.known is None else reference.known, (-1, 1))


def _misses(reference: Curves) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each term's rate, and the relative miss of an exponential that is blind to the known value.

    The fit is one Gauss-Newton step from the exponential that starts at the known value. That is linear
    in the data, so the misses of many weak terms average without bias. Last comes each miss's variance.
    """
    factors, values = reference.noise_factors, _signal(reference)
    weights = 1 / (reference.stds**2 + (_ROUGHNESS * values[:, :1]) ** 2 + 1e-24)
    decays = np.exp(-_FINE_RATES[:, None] * factors)
    rates = _FINE_RATES[(weights @ decays.T**2 - 2 * (weights * values) @ decays.T).argmin(1)]
    decay = np.exp(-rates[:, None] * factors)
    slope = factors * decay
    blind = decay - slope * (np.vecdot(weights * slope, decay) / np.vecdot(weights * slope, slope))[:, None]
    precision = np.vecdot(weights * blind, blind) + 1e-6
    variance = 1 / precision + (0 if reference.scale_variances is None else reference.scale_variances)
    return rates, np.vecdot(weights * blind, values - decay) / precision, variance


def check_references(references: Sequence[Curves]) -> list[Check]:
    """What each reference shows. A miss is a part common to its terms plus each one's own, both of size β."""
    found = [_misses(reference) for reference in references]
    logs = np.array([_log_evidence(misses, variances) for _, misses, variances in found])
    checks = []
    for reference, (rates, misses, variances), own in zip(references, found, logs, strict=True):
        # The same device ran the other references, but not the same circuit.
        others = softmax(np.log(prior.MISS_CHANCES) + logs.sum(0) - own)
        chances = softmax(np.log(others + prior.STRAY * prior.MISS_CHANCES) + own)
        weights = 1 / (variances + chances @ prior.MISSES**2 / 2)
        weights /= weights.sum()
        errors = weights * np.sqrt(variances)
        expected = reference.expected_rates
        checks.append(
            Check(
                rate=float(np.median(rates)),
                expected_rate=None
                if expected is None or reference.rates_guessed
                else float(np.median(expected)),
                signal=_signal(reference).mean(0),
                signal_stds=np.sqrt(_mean_variance(reference.stds / len(rates))),
                miss=float(weights @ misses),
                miss_std=float(np.sqrt(_mean_variance(errors))),
                allowance=float(chances @ prior.MISSES),
                preparation=_preparation(reference, misses, variances),
            )
        )
    return checks


def _preparation(reference: Curves, misses: np.ndarray, variances: np.ndarray) -> float:
    """The posterior root mean square of η, where each term misses by -η times its growth.

    A qubit that starts wrong flips every path that starts on it. The readout calibration takes that
    out only for the qubits that are measured.
    """
    if reference.growths is None:
        return 0.0
    variances = variances * (1 + _correlation(len(misses)) * (len(misses) - 1)) + prior.MISSES[0] ** 2
    misfits = ((misses + prior.PREPARATIONS[:, None] * reference.growths) ** 2 / variances).sum(1)
    return float(np.sqrt(softmax(np.log(prior.PREPARATION_CHANCES) - misfits / 2) @ prior.PREPARATIONS**2))


def allowances(curves: Curves, checked: Check) -> np.ndarray:
    """(N,) the share of each term that its error bar allows for what folding cannot scale."""
    growths = np.zeros(len(curves.values)) if curves.growths is None else abs(curves.growths)
    return np.maximum(checked.allowance, checked.preparation * growths)


def has_missed(curves: Curves, checked: Check | None) -> np.ndarray:
    """(M,) whether the mean allowance of a sum's terms is too large for it to be trusted."""
    sizes = abs(curves.weights)
    if checked is None:
        return np.zeros(sizes.shape[0], dtype=bool)
    return sizes @ allowances(curves, checked) > _POOR_ALLOWANCE * sizes.sum(1)


def _correlation(count: int) -> float:
    return 0.15 * min(1, _NEIGHBOURS / count)


def _mean_variance(errors: np.ndarray) -> np.ndarray:
    shared = _correlation(len(errors))
    return (1 - shared) * (errors**2).sum(0) + shared * errors.sum(0) ** 2


def _log_evidence(misses: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Of each β: a normal density whose covariance is diagonal but for two common parts."""
    logs, shared = [], _correlation(len(misses))
    for size in prior.MISSES:
        own = (1 - shared) * variances + size**2 / 2
        common = np.stack([np.full(len(own), size / np.sqrt(2)), np.sqrt(shared * variances)])
        matrix, overlap = np.eye(2) + common / own @ common.T, common @ (misses / own)
        misfit = misses @ (misses / own) - overlap @ np.linalg.solve(matrix, overlap)
        logs.append(-(misfit + np.log(own).sum() + np.linalg.slogdet(matrix)[1]) / 2)
    return np.array(logs)
