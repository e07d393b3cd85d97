"""What a pub will probably give, from its plan and the Target's reported errors alone."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial
from numbers import Real

import numpy as np
from scipy.sparse import csr_array, eye_array

from ..circuits.tape import Op
from ..circuits.timing import properties
from ..exceptions import InputError, warn_user
from ..extrapolation import POSTERIOR, ExtrapolationWarning
from ..extrapolation.posterior.fit import LOST_STD
from ..extrapolation.posterior.forecast import TYPICAL_VALUE, forecast
from ..extrapolation.posterior.systematic import expected_missed_share
from ..records.plan import Plan, PubPlan
from ..records.settings import Device, Settings
from .inputs.pubs import Pub

_VISIBLE = 3  # stds, from which a signal can be told from zero

# The search for the shots that give a wanted error.
_MOST_STEPS = 8
_CLOSE_ENOUGH = 0.9  # of the wanted error
_MOST_SURPLUS = 12  # times the shots that would do for values near zero
_TOLERATED_MISS = 2  # times the wanted error, beyond which a possible outcome is warned of


def expected_stds(
    plan: Plan, pub: PubPlan, device: Device, *, value: float = TYPICAL_VALUE
) -> np.ndarray | None:
    """The likely error bar of each of the pub's values, if its terms are independent and of this size.

    It is None for exact values, and for other models than the default.
    """
    if pub.exact or (plan.fit and plan.fit.models[0] != POSTERIOR):
        return None
    if not len(pub.rows):
        return np.zeros(pub.sums.shape)
    return _forecast(plan, pub, device, pub.sums.weights, value).reshape(pub.sums.shape)


def _forecast(
    plan: Plan, pub: PubPlan, device: Device, weights: csr_array, value: float, *, systematic: bool = True
) -> np.ndarray:
    """(M,) the error bars of the sums of the pub's terms with these `weights` (M, terms)."""
    copies = [plan.pubs[index] for index in plan.side_by_side(plan.pubs.index(pub))]
    contrasts = np.ones((len(copies), weights.shape[1]))
    if plan.calibration:
        contrasts = np.array([_readout_contrast(copy, device) for copy in copies])
    rates = [copy.traits.expected_rates for copy in copies if copy.traits.expected_rates is not None]
    factors, columns = np.unique(pub.noise_factors[: pub.curve_length], return_inverse=True)
    shots = _shots_by_term(plan, pub)[:, : pub.curve_length] @ np.eye(len(factors))[columns]
    stds = (shots * (contrasts**2).sum(axis=0)[:, None]) ** -0.5
    squares = weights.power(2)
    if plan.fit and len(factors) > 1:
        share = plan.fit.systematic_error if systematic else 0.0
        if share is None:
            checked = any(other.reference_of is not None for other in plan.pubs)
            share = expected_missed_share(checked=checked, amplifies_all_noise=pub.traits.amplifies_all_noise)
        mean_rates = np.mean(rates, axis=0) if rates else None
        variances = forecast(weights, factors, mean_rates, stds, value=value, missed_share=share) ** 2
    else:
        variances = squares @ stds[:, 0] ** 2 * (1 - value**2)
    if plan.calibration:
        calibration_shots = len(plan.calibration.flips[0]) * plan.shots * len(copies)
        mean_contrast = np.sqrt((contrasts**2).mean(axis=0))
        variances = variances + value**2 * squares @ (mean_contrast**-2 - 1) / calibration_shots
    return np.sqrt(variances) * (plan.fit.bias_factor if plan.fit else 1)


def _correlated_stds(plan: Plan, pub: PubPlan, device: Device) -> np.ndarray:
    """(M,) the shot noise of the pub's values if all terms of a basis fluctuate together."""
    count = len(pub.sums.kinds)
    term_stds = _forecast(plan, pub, device, csr_array(eye_array(count)), 0.0)
    bases = np.zeros(count, dtype=int)  # one of those that read the term
    bases[pub.rows.terms] = np.arange(len(pub.rows)).repeat(np.diff(pub.rows.starts))
    by_basis = abs(pub.sums.weights) @ csr_array((term_stds, (np.arange(count), bases)))
    return np.sqrt(by_basis.power(2).sum(axis=1))


def warn_if_hopeless(plan: Plan, index: int, device: Device) -> None:
    """Warn if, by the reported errors, most of a pub's terms will be lost in the shot noise."""
    pub = plan.pubs[index]
    rates = pub.traits.expected_rates
    if pub.exact or rates is None or pub.traits.rates_guessed or not len(pub.rows):
        return
    lowest = int(np.argmin(pub.noise_factors))
    signals = np.exp(-rates * pub.noise_factors[lowest]) * _readout_contrast(pub, device)
    lost = signals < _VISIBLE * _shots_by_term(plan, pub)[:, lowest] ** -0.5
    weights = abs(pub.sums.weights).sum(axis=0)
    if weights @ lost > weights.sum() / 2:
        warn_user(
            f"Pub {index} will probably show no signal: by the errors that {device.name} reports, a typical "
            f"term keeps {np.median(signals[lost]):.1e} of its value, which is lost in the shot noise. "
            "Use a shallower circuit, better qubits or narrower observables.",
            ExtrapolationWarning,
        )
    elif plan.fit and plan.fit.models[0] == POSTERIOR:
        terms = csr_array(eye_array(len(weights)))
        stds = _forecast(plan, pub, device, terms, TYPICAL_VALUE, systematic=False)
        if weights @ (stds > LOST_STD) > weights.sum() / 2:
            warn_user(
                f"Pub {index} will probably be flagged as signal_lost: by the errors that {device.name} "
                f"reports, a typical term gets an error of {np.median(stds):.2g}, where {LOST_STD} is the "
                "limit. Use more shots, a shallower circuit or better qubits.",
                ExtrapolationWarning,
            )


def check_wanted_error(wanted: float, pubs: list[Pub], settings: Settings) -> None:
    """Refuse a wanted error that shots cannot be chosen for."""
    if not isinstance(wanted, Real) or not 0 < float(wanted) < np.inf:
        raise InputError(f"wanted_error must be a positive number, but got {wanted!r}.")
    if any(pub.coerced.precision is not None for pub in pubs):
        raise InputError(
            "wanted_error chooses the precision, so neither plan() nor a pub may have one as well."
        )
    if settings.randomizations and settings.shots_per_randomization:
        raise InputError(
            "wanted_error chooses the shots, but twirling sets both of its counts. Leave one 'auto'."
        )
    if settings.fit and settings.fit.models[0] != POSTERIOR:
        raise InputError(
            f"Error bars are forecast for {POSTERIOR!r} only, not for {settings.fit.models[0]!r}."
        )


def shots_for_wanted_error(wanted: float, shots: int, plan_for: Callable[[int], Plan], device: Device) -> int:
    """About the fewest shots per basis and noise factor whose forecast is at most `wanted` for every value.

    The forecast needs the size of the terms and their correlations, which only the experiment can tell. It
    assumes independent terms of typical size, and warns where that choice decides the outcome.

    Args:
        wanted: The largest error bar to accept.
        shots: Where the search starts.
        plan_for: Plans the job at a number of shots. It raises InputError past a limit on a job's size.
        device: Reports the errors.
    """
    plan_for = cache(plan_for)

    def sampled_pubs(shots: int) -> list[PubPlan]:
        pubs = plan_for(shots).pubs
        return [pub for pub in pubs if pub.reference_of is None and pub.copy_of is None and len(pub.rows)]

    def worst_std(shots: int, value: float) -> float:
        plan = plan_for(shots)
        stds = (_forecast(plan, pub, device, pub.sums.weights, value) for pub in sampled_pubs(shots))
        return max((float(pub_stds.max()) for pub_stds in stds), default=0.0)

    # Values near zero have shot noise only, so more shots always help them.
    fewest, std, limit = _search(wanted, shots, partial(worst_std, value=0.0))
    if std > wanted:
        raise InputError(
            f"An error of {wanted:g} is out of reach: {fewest:,} shots per basis and noise factor would give "
            f"about {std:.2g}, and one job cannot take enough. Ask for a larger error, or run several jobs. "
            f"{limit or ''}".strip()
        )
    shots, std, _ = _search(wanted, fewest, partial(worst_std, value=TYPICAL_VALUE), _MOST_SURPLUS * fewest)
    if std > wanted:
        warn_user(
            f"An error of {wanted:g} may be out of reach. The plan's {shots:,} shots per basis and "
            f"noise factor give it for small values, and {fewest:,} would do near zero. Terms of size "
            f"{TYPICAL_VALUE} get about {std:.2g}, which more shots lower only slowly. Run fewer shots "
            "first, to see the values."
        )
    correlated = [_correlated_stds(plan_for(shots), pub, device).max() for pub in sampled_pubs(shots)]
    if max(correlated, default=0) > _TOLERATED_MISS * max(wanted, std):
        warn_user(
            f"The plan reaches {wanted:g} if the terms of a sum are independent. If they fluctuate "
            f"together, as in a GHZ state, the error can be {max(correlated):.2g}. A short run will tell, "
            "and pool() can add more shots to it."
        )
    return shots


def _search(
    wanted: float, shots: int, std_at: Callable[[int], float], most_shots: float = np.inf
) -> tuple[int, float, InputError | None]:
    """Look for the shots at which `std_at` is just below `wanted`, by the secant method on log scales.

    Returns:
        The fewest shots tried that are enough, or else the most tried; their std; and the error of a limit
        on the job's size, if one ended the search.
    """
    tried: dict[int, float] = {}
    limit = None
    slope = 0.5  # of the log of the error against that of the shots
    for _ in range(_MOST_STEPS):
        try:
            tried[shots] = std = std_at(shots)
        except InputError as error:
            if not tried:
                raise
            limit = error
            # The step may have leapt over both the answer and the limit.
            shots = round(np.sqrt(shots * max(tried)))
            if shots in tried:
                break
            continue
        if _CLOSE_ENOUGH * wanted <= std <= wanted or not std:
            break
        if len(tried) > 1:
            previous_shots, previous_std = list(tried.items())[-2]
            slope = float(np.clip(np.log(previous_std / std) / np.log(shots / previous_shots), 0.1, 0.6))
        step = np.clip((std / wanted / np.sqrt(_CLOSE_ENOUGH)) ** (1 / slope), 1 / 30, 30)
        shots = int(np.clip(round(shots * step), 1, most_shots))
        if shots in tried:
            break
    best = min((count for count, std in tried.items() if std <= wanted), default=max(tried))
    return best, tried[best], limit


def _shots_by_term(plan: Plan, pub: PubPlan) -> np.ndarray:
    """`(terms, factors)`: the shots of all the rows that read each term."""
    return plan.shots * np.outer(np.bincount(pub.rows.terms), pub.draws.counts)


def _readout_contrast(pub: PubPlan, device: Device) -> np.ndarray:
    """What the readout leaves of each term."""
    errors = [
        properties(Op("measure", (qubit,)), device.target).error or 0.0 for qubit in pub.draws.qubits.tolist()
    ]
    logs = np.log(np.clip(1 - 2 * np.array(errors), 1e-3, 1))
    return np.exp((pub.paulis > 0) @ logs).clip(1e-30)[pub.sums.kinds]
