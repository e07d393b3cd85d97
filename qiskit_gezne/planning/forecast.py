"""What a pub will probably give, from its plan and the Target's reported errors alone."""

from __future__ import annotations

from collections.abc import Callable
from numbers import Real

import numpy as np

from ..circuits.tape import Op
from ..circuits.timing import properties
from ..exceptions import InputError, warn_user
from ..extrapolation import POSTERIOR, ExtrapolationWarning, forecast
from .inputs.pubs import Pub
from .plan import Plan, PubPlan
from .settings import Device, Settings

_TYPICAL_VALUE = 0.45  # which the readout calibration's relative error multiplies
_VISIBLE = 3  # stds, from which a signal can be told from zero
_MOST_STEPS, _CLOSE_ENOUGH = 8, 0.9


def expected_stds(plan: Plan, pub: PubPlan, device: Device) -> np.ndarray | None:
    """The likely error bar of each of the pub's values. None for exact values and for other models."""
    sums = pub.sums
    if pub.exact or (plan.fit and plan.fit.models[0] != POSTERIOR):
        return None
    if not len(pub.rows):
        return np.zeros(sums.shape)
    factors, columns = np.unique(pub.noise_factors, return_inverse=True)
    contrast = _readout_contrast(pub, device) if plan.calibration else np.ones(len(sums.kinds))
    stds = (_shots_by_term(plan, pub) @ np.eye(len(factors))[columns]) ** -0.5 / contrast[:, None]
    squares = sums.weights.power(2)
    if len(factors) > 1:
        variances = forecast(sums.weights, factors, pub.expected_rates, stds) ** 2
    else:
        variances = squares @ stds[:, 0] ** 2 * (1 - _TYPICAL_VALUE**2)
    if plan.calibration:
        calibration_shots = len(plan.calibration.flips[0]) * plan.shots
        variances = variances + _TYPICAL_VALUE**2 * squares @ (contrast**-2 - 1) / calibration_shots
    return (np.sqrt(variances) * (plan.fit.bias_factor if plan.fit else 1)).reshape(sums.shape)


def warn_if_hopeless(plan: Plan, index: int, device: Device) -> None:
    """Warn if, by the reported errors, most of a pub's terms would drown in shot noise even unfolded."""
    pub = plan.pubs[index]
    if pub.exact or pub.expected_rates is None or pub.rates_guessed or not len(pub.rows):
        return
    lowest = int(np.argmin(pub.noise_factors))
    signals = np.exp(-pub.expected_rates * pub.noise_factors[lowest]) * _readout_contrast(pub, device)
    lost, weights = (
        signals < _VISIBLE * _shots_by_term(plan, pub)[:, lowest] ** -0.5,
        abs(pub.sums.weights).sum(axis=0),
    )
    if weights @ lost > weights.sum() / 2:
        warn_user(
            f"Pub {index} will probably show no signal: by the errors that {device.name} reports, a typical "
            f"term keeps {np.median(signals[lost]):.1e} of its value, which is lost in the shot noise. "
            "Use a shallower circuit, better qubits or narrower observables.",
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


def shots_for_error(wanted: float, shots: int, worst_std: Callable[[int], float]) -> int:
    """About the fewest shots at which `worst_std` is at most `wanted`, searching from `shots`."""
    tried: dict[int, float] = {}
    slope = 0.5  # of the log of the error against that of the shots
    for _ in range(_MOST_STEPS):
        try:
            tried[shots] = std = worst_std(shots)
        except InputError:  # past a limit on shots
            if not tried:
                raise
            break
        if _CLOSE_ENOUGH * wanted <= std <= wanted or not std:
            return shots
        if len(tried) > 1:
            other, its_std = list(tried.items())[-2]
            slope = float(np.clip(np.log(its_std / std) / np.log(shots / other), 0.1, 0.6))
        step = np.clip((std / wanted / np.sqrt(_CLOSE_ENOUGH)) ** (1 / slope), 1 / 30, 30)
        if (shots := max(round(shots * step), 1)) in tried:
            break
    if enough := [each for each, std in tried.items() if std <= wanted]:
        return min(enough)
    raise InputError(
        f"An error of {wanted:g} is out of reach: {max(tried):,} shots per basis and noise factor would give "
        f"about {tried[max(tried)]:.2g}. What extrapolation cannot know does not shrink with shots, so use a "
        "shallower circuit or better qubits."
    )


def _shots_by_term(plan: Plan, pub: PubPlan) -> np.ndarray:
    """`(terms, factors)`: the shots of all the rows that read each term."""
    rows = pub.rows
    by_row = pub.draws.by_row(len(rows)).repeat(np.diff(rows.starts), axis=1)
    return plan.shots * np.stack([np.bincount(rows.terms, each) for each in by_row], axis=1)


def _readout_contrast(pub: PubPlan, device: Device) -> np.ndarray:
    """What the readout leaves of each term."""
    errors = [
        properties(Op("measure", (qubit,)), device.target).error or 0.0 for qubit in pub.draws.qubits.tolist()
    ]
    logs = np.log(np.clip(1 - 2 * np.array(errors), 1e-3, 1))
    return np.exp((pub.paulis > 0) @ logs).clip(1e-30)[pub.sums.kinds]
