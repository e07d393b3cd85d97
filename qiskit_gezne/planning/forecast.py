"""What a pub will probably give, from its plan and the Target's reported errors alone."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, eye_array

from ..circuits.tape import Op
from ..circuits.timing import properties
from ..exceptions import warn_user
from ..extrapolation import POSTERIOR, ExtrapolationWarning
from ..extrapolation.posterior.fit import LOST_STD
from ..extrapolation.posterior.forecast import TYPICAL_VALUE, forecast
from ..extrapolation.posterior.systematic import expected_missed_share
from ..records.plan import Plan, PubPlan
from ..records.settings import Device

_VISIBLE = 3  # stds, from which a signal can be told from zero
_DEPTHS_THAT_SHARE = 4  # about how many neighbouring depths of a sweep have the same decay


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
    return forecast_sums(plan, pub, device, pub.sums.weights, value).reshape(pub.sums.shape)


def forecast_sums(
    plan: Plan,
    pub: PubPlan,
    device: Device,
    weights: csr_array,
    value: float,
    *,
    systematic: bool = True,
    multiple: float = 1.0,
) -> np.ndarray:
    """(M,) the error bars of sums with these `weights` (M, terms), at a `multiple` of the pub's shots."""
    copies = [plan.pubs[index] for index in plan.side_by_side(plan.pubs.index(pub))]
    contrasts = np.ones((len(copies), weights.shape[1]))
    if plan.calibration:
        contrasts = np.array([_readout_contrast(copy, device) for copy in copies])
    rates = [copy.traits.expected_rates for copy in copies if copy.traits.expected_rates is not None]
    factors, columns = np.unique(pub.noise_factors[: pub.curve_length], return_inverse=True)
    shots = multiple * _shots_by_term(plan, pub)[:, : pub.curve_length] @ np.eye(len(factors))[columns]
    stds = (shots * (contrasts**2).sum(axis=0)[:, None]) ** -0.5
    squares = weights.power(2)
    if plan.fit and len(factors) > 1:
        share = plan.fit.systematic_error if systematic else 0.0
        if share is None:
            checked = any(other.reference_of is not None for other in plan.pubs)
            share = expected_missed_share(checked=checked, amplifies_all_noise=pub.traits.amplifies_all_noise)
        mean_rates = np.mean(rates, axis=0) if rates else None
        company = len(stds) * (1 if pub.traits.sweep is None else _DEPTHS_THAT_SHARE)
        variances = (
            forecast(weights, factors, mean_rates, stds, value=value, missed_share=share, company=company)
            ** 2
        )
    else:
        variances = squares @ stds[:, 0] ** 2 * (1 - value**2)
    if plan.calibration:
        calibration_shots = len(plan.calibration.flips[0]) * plan.shots * len(copies) * max(multiple, 1)
        mean_contrast = np.sqrt((contrasts**2).mean(axis=0))
        variances = variances + value**2 * squares @ (mean_contrast**-2 - 1) / calibration_shots
    return np.sqrt(variances) * (plan.fit.bias_factor if plan.fit else 1)


def correlated_stds(plan: Plan, pub: PubPlan, device: Device) -> np.ndarray:
    """(M,) the shot noise of the pub's values if all terms of a basis fluctuate together."""
    count = len(pub.sums.kinds)
    term_stds = forecast_sums(plan, pub, device, csr_array(eye_array(count)), 0.0)
    bases = np.zeros(count, dtype=int)  # one of those that read the term
    bases[pub.rows.terms] = np.arange(len(pub.rows)).repeat(np.diff(pub.rows.starts))
    by_basis = abs(pub.sums.weights) @ csr_array((term_stds, (np.arange(count), bases)))
    return np.sqrt(by_basis.power(2).sum(axis=1))


class Loss(NamedTuple):
    """Why most of a pub's terms will probably be lost.

    Attributes:
        no_signal: Whether they lie in the shot noise even at the lowest factor.
        figure: Then what a typical one keeps of its value, and otherwise its error bar.
    """

    no_signal: bool
    figure: float


def expected_loss(plan: Plan, pub: PubPlan, device: Device) -> Loss | None:
    """How a pub's signal will be lost. None if it will not, or the device reports no errors."""
    rates = pub.traits.expected_rates
    if pub.exact or rates is None or pub.traits.rates_guessed or not len(pub.rows):
        return None
    lowest = int(np.argmin(pub.noise_factors))
    signals = np.exp(-rates * pub.noise_factors[lowest]) * _readout_contrast(pub, device)
    lost = signals < _VISIBLE * _shots_by_term(plan, pub)[:, lowest] ** -0.5
    weights = abs(pub.sums.weights).sum(axis=0)
    if weights @ lost > weights.sum() / 2:
        return Loss(True, float(np.median(signals[lost])))
    if plan.fit and plan.fit.models[0] == POSTERIOR:
        stds = forecast_sums(
            plan, pub, device, csr_array(eye_array(len(weights))), TYPICAL_VALUE, systematic=False
        )
        if weights @ (stds > LOST_STD) > weights.sum() / 2:
            return Loss(False, float(np.median(stds)))
    return None


def warn_if_hopeless(plan: Plan, count: int, device: Device) -> None:
    """Warn of those of the first `count` pubs whose signal will be lost, once for each way."""
    losses = {
        index: loss for index in range(count) if (loss := expected_loss(plan, plan.pubs[index], device))
    }
    typical = f"by the errors that {device.name} reports, a typical term"
    if silent := {index: loss.figure for index, loss in losses.items() if loss.no_signal}:
        warn_user(
            f"{pubs_named(list(silent)).capitalize()} will probably show no signal: {typical} keeps "
            f"{max(silent.values()):.1e} of its value or less, which is lost in the shot noise. Use a "
            "shallower circuit, better qubits or narrower observables.",
            ExtrapolationWarning,
        )
    if faint := {index: loss.figure for index, loss in losses.items() if not loss.no_signal}:
        warn_user(
            f"{pubs_named(list(faint)).capitalize()} will probably be flagged as signal_lost: {typical} "
            f"gets an error of {min(faint.values()):.2g} or more, where {LOST_STD} is the limit. Use more "
            "shots, a shallower circuit or better qubits.",
            ExtrapolationWarning,
        )


def pubs_named(indices: Sequence[int]) -> str:
    """Rising numbers of pubs, in words.

    >>> pubs_named([2]), pubs_named([0, 3]), pubs_named([4, 5, 6])
    ('pub 2', 'pubs 0, 3', 'pubs 4 to 6')
    """
    if len(indices) > 2 and indices[-1] - indices[0] == len(indices) - 1:
        return f"pubs {indices[0]} to {indices[-1]}"
    return f"pub{'s' * (len(indices) > 1)} {', '.join(map(str, indices))}"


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
