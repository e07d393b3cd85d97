"""The systematic error: noise that folding does not amplify, which no fit can see in the curves.

If a share f of the decay stays as it is when the circuit is folded, the curve ends about f·μ of the value
short of it. A reference circuit, whose ideal values are known, measures that. Without one, f has a default.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import softmax

from ...records.curves import Curves
from ..errors import Cause
from ..records import ReferenceCheck
from . import prior

_TOLERATED_ALLOWANCE = 0.12  # of a value, beyond which it is flagged
# A miss that is surely this large is flagged too: the user's terms may suffer twice as much.
_TOLERATED_CERTAIN_MISS = 0.05
_FINE_RATES = np.linspace(0, prior.RATES[-1] ** 0.5, 400) ** 2
_MODEL_ERROR = 0.003  # of a reference's curve, which is an exponential only if gates and inverses are alike
# The terms come from the same shots and twirls, so each one's error is correlated with a few others'.
_NEIGHBOURS, _NEIGHBOUR_CORRELATION = 10, 0.15


def check_references(pubs: Sequence[Curves]) -> list[ReferenceCheck | None]:
    """What checks each pub: its own reference, or all those of its time sweep together."""
    checks = [check_reference(pub.reference) if pub.reference else None for pub in pubs]
    by_sweep: dict[int, list[int]] = {}
    for index, pub in enumerate(pubs):
        if pub.traits.sweep is not None:
            by_sweep.setdefault(pub.traits.sweep, []).append(index)
    for members in by_sweep.values():
        by_depth = {pubs[index].traits.depth or 1: check for index in members if (check := checks[index])}
        for index in members if by_depth else ():
            checks[index] = _at_depth(by_depth, pubs[index].traits.depth or 1)
    return checks


def _at_depth(by_depth: dict[int, ReferenceCheck], depth: int) -> ReferenceCheck:
    """The check of the nearest depth, scaled to this one, with the miss that all depths show together."""
    nearest = min(by_depth, key=lambda other: abs(other - depth))
    check = by_depth[nearest]
    rate = check.rate * depth / nearest
    misses, stds, rates = np.transpose([(each.miss, each.miss_std, each.rate) for each in by_depth.values()])
    scales = (rate + prior.EDGE_RATE) / (rates + prior.EDGE_RATE)
    weights = (stds * scales) ** -2
    miss = float(np.average(misses * scales, weights=weights))
    expected = check.expected_rate and check.expected_rate * depth / nearest
    return _with_share(
        replace(check, rate=rate, expected_rate=expected, miss=miss, miss_std=weights.sum() ** -0.5)
    )


def check_reference(reference: Curves) -> ReferenceCheck:
    """Extrapolate a reference as if its values were unknown, and infer f from how far it misses them."""
    complete = reference.complete_terms()
    signal = (reference.values * np.reshape(reference.known, (-1, 1)))[complete]  # type: ignore[arg-type]
    stds = reference.stds[complete]
    rates, misses, variances = _blind_extrapolations(reference.factors, signal, stds)
    variances += reference.calibration_variances()[complete]
    weights = 1 / (variances + 0.01**2)  # or one precise term would speak for all qubits
    weights /= weights.sum()
    expected = None if reference.traits.rates_guessed else reference.traits.expected_rates
    check = ReferenceCheck(
        rate=float(np.median(rates)),
        expected_rate=None if expected is None else float(np.median(expected)),
        signal=signal.mean(axis=0),
        signal_stds=_std_of_sum(stds / len(rates)),
        miss=float(weights @ misses),
        miss_std=float(_std_of_sum(weights * np.sqrt(variances))),
    )
    return _with_share(check)


def _with_share(check: ReferenceCheck) -> ReferenceCheck:
    """With the posterior mean of f. The miss is normal with a standard deviation of f·exposure."""
    exposure = check.rate + prior.EDGE_RATE
    scores = np.linspace(-3, 5, 81)
    shares = prior.MISSED_SHARE * np.exp(prior.MISSED_SHARE_LOG_STD * scores)
    variances = check.miss_std**2 + (shares * exposure) ** 2
    share = softmax(-(scores**2 + check.miss**2 / variances + np.log(variances)) / 2) @ shares
    # The prior must not talk down a miss that is far beyond chance.
    share = max(share, np.sqrt(max(check.miss**2 - (3 * check.miss_std) ** 2, 0)) / exposure)
    return replace(check, missed_share=float(share), allowance=float(share * exposure))


def missed_noise(
    curves: Curves, check: ReferenceCheck | None, stated: float | None, values: np.ndarray, rates: np.ndarray
) -> Cause:
    """The systematic errors of terms with these (N,) values and rates.

    f is the user's `stated` figure, or else the reference's, or else the default for this kind of folding.
    """
    is_exact = not np.any(curves.stds > 0)
    if stated is not None:
        share = stated
    elif check is not None:
        share = check.missed_share
    else:  # exact values come from a simulator, in which only a gate and its inverse differ
        share = expected_missed_share(checked=is_exact, amplifies_all_noise=curves.traits.amplifies_all_noise)
    exposures = rates + prior.EDGE_RATE * (rates > 1e-9 if is_exact else 1)
    return Cause((share * exposures * values)[:, None], "missed noise", systematic=True)


def expected_missed_share(*, checked: bool, amplifies_all_noise: bool) -> float:
    """f where no reference has missed: its prior mean, or a larger default if nothing checks it."""
    if not amplifies_all_noise:
        return prior.MISSED_BY_GATE_FOLDING
    if checked:
        return prior.MISSED_SHARE * float(np.exp(prior.MISSED_SHARE_LOG_STD**2 / 2))
    return prior.MISSED_WITHOUT_REFERENCE


def has_missed(check: ReferenceCheck | None) -> bool:
    """Whether a reference missed by too much for its pub's values to be trusted."""
    if check is None:
        return False
    is_likely_large = min(check.allowance, abs(check.miss)) > _TOLERATED_ALLOWANCE
    return is_likely_large or abs(check.miss) - 3 * check.miss_std > _TOLERATED_CERTAIN_MISS


def _blind_extrapolations(
    factors: np.ndarray, signal: np.ndarray, stds: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For (N, F) curves that should start at 1: the rate, an exponential's miss, and that miss's variance.

    The fit is one Gauss-Newton step from the best exponential that starts at 1. That is linear in the data,
    so the misses of many weak terms average without bias.
    """
    weights = 1 / (stds**2 + (_MODEL_ERROR * signal[:, :1]) ** 2 + 1e-24)
    candidates = np.exp(-_FINE_RATES[:, None] * factors)
    costs = weights @ candidates.T**2 - 2 * (weights * signal) @ candidates.T
    rates = _FINE_RATES[costs.argmin(axis=1)]

    # The part of a change in height that no change in rate can imitate.
    decay = np.exp(-rates[:, None] * factors)
    slope = factors * decay
    overlap = np.vecdot(weights * slope, decay) / np.vecdot(weights * slope, slope)
    height = decay - overlap[:, None] * slope
    precision = np.vecdot(weights * height, height) + 1e-6
    misses = np.vecdot(weights * height, signal - decay) / precision
    return rates, misses, 1 / precision


def _std_of_sum(stds: np.ndarray) -> np.ndarray:
    """The standard error of a sum over the first axis, which runs over a reference's terms."""
    correlation = _NEIGHBOUR_CORRELATION * min(1, _NEIGHBOURS / len(stds))
    return np.sqrt((1 - correlation) * (stds**2).sum(axis=0) + correlation * stds.sum(axis=0) ** 2)
