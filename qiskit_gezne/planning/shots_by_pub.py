"""The shots that each pub needs for a wanted error, or should get from a budget of device time.

The forecast of one plan can be rescaled to other shots at little cost. Both rules choose shots on such
rescaled forecasts, plan the job at those, and repeat until the plan itself agrees.
"""

from collections.abc import Callable, Sequence
from numbers import Real

import numpy as np
from scipy.optimize import brentq

from ..exceptions import InputError, warn_user
from ..extrapolation import POSTERIOR
from ..extrapolation.posterior.fit import LOST_STD
from ..extrapolation.posterior.forecast import TYPICAL_VALUE
from ..records.plan import Plan
from ..records.settings import Device, Settings
from .forecast import correlated_stds, forecast_sums, pubs_named
from .inputs.pubs import Pub

_MOST_ROUNDS = 6
_CLOSE_ENOUGH = 0.9  # of the wanted error, or of the budget
_MOST_SHOTS = 2**40
#: Beside a pub that has more, none has fewer. They would be too few twirls to give an error bar.
_FEWEST_IN_COMPANY = 512
_FEWEST_IN_A_BUDGET = 64
_MOST_SURPLUS = 12  # times the shots that would do for values near zero
_TOLERATED_MISS = 2  # times the wanted error, beyond which a possible outcome is warned of
#: A budget minimises the sum of this power of each pub's largest error bar. The largest of all alone would
#: pour shots into a pub that they hardly help.
_POWER = 4
_HOPELESS = 2 * LOST_STD  # for one term: a budget does not count a gain that ends above this


def check_goal(name: str, goal: float, pubs: list[Pub], settings: Settings) -> None:
    """Refuse a `wanted_error` or `device_seconds` that shots cannot be chosen for."""
    if isinstance(goal, bool) or not isinstance(goal, Real) or not 0 < float(goal) < np.inf:
        raise InputError(f"{name} must be a positive number, but got {goal!r}.")
    if any(pub.coerced.precision is not None for pub in pubs):
        raise InputError(f"{name} chooses the precision, so neither plan() nor a pub may have one as well.")
    if settings.randomizations and settings.shots_per_randomization:
        raise InputError(f"{name} chooses the shots, but twirling sets both of its counts. Leave one 'auto'.")
    if settings.fit and settings.fit.models[0] != POSTERIOR:
        raise InputError(
            f"Error bars are forecast for {POSTERIOR!r} only, not for {settings.fit.models[0]!r}."
        )


def _largest_std(
    plan: Plan, index: int, device: Device, multiple: float, value: float = TYPICAL_VALUE
) -> float:
    """A pub's largest error bar, if it had this multiple of its shots."""
    pub = plan.pubs[index]
    if not len(pub.rows):
        return 0.0
    return float(forecast_sums(plan, pub, device, pub.sums.weights, value, multiple=multiple).max())


def shots_for_wanted_error(
    wanted: float, shots: Sequence[int], plan_for: Callable[[Sequence[int]], Plan], device: Device
) -> list[int]:
    """For each pub, about the fewest shots whose forecast is at most `wanted` for every value.

    The forecast needs the size of the terms and their correlations, which only the experiment can tell. It
    assumes independent terms of typical size, and warns where that choice decides the outcome.

    Args:
        wanted: The largest error bar to accept.
        shots: Each pub's per basis and noise factor, where the search starts.
        plan_for: Plans the job at such shots. It raises InputError past a limit on a job's size.
        device: Reports the errors.
    """
    shots = list(shots)
    plan = plan_for(shots)
    indices = range(len(shots))
    for number in range(_MOST_ROUNDS):
        # Values near zero have shot noise only, so more shots always help them.
        fewest = [_shots_for(wanted, plan, i, shots[i], device, 0.0) for i in indices]
        needed = [
            min(_shots_for(wanted, plan, i, shots[i], device), _MOST_SURPLUS * fewest[i]) for i in indices
        ]
        needed = np.maximum(needed, min(max(needed), _FEWEST_IN_COMPANY)).tolist()
        stds = [_largest_std(plan, index, device, 1) for index in indices]
        changes = [
            i
            for i in indices
            if (stds[i] > wanted and needed[i] > 1.02 * shots[i])
            or (stds[i] < _CLOSE_ENOUGH * wanted and needed[i] < 0.9 * shots[i] and number < _MOST_ROUNDS - 2)
            or (needed[i] < shots[i] / 2 and not number)
        ]
        if not changes:
            break
        shots = [needed[i] if i in changes else shots[i] for i in indices]
        try:
            plan = plan_for(shots)
        except InputError as error:
            raise InputError(
                f"An error of {wanted:g} is out of reach: pub {np.argmax(shots)} would need at least "
                f"{max(shots):,} shots per basis and noise factor, and one job cannot take enough. Ask for a "
                f"larger error, leave out the deepest pubs, or give device_seconds instead. {error}"
            ) from None
    _warn_of_misses(wanted, plan, len(shots), device)
    return shots


def _shots_for(
    wanted: float, plan: Plan, index: int, shots: int, device: Device, value: float = TYPICAL_VALUE
) -> int:
    """The shots at which a pub's forecast is a little below `wanted`, from a plan in which it has `shots`."""

    def excess(log_shots: float) -> float:
        return (
            _largest_std(plan, index, device, np.exp(log_shots) / shots, value) - _CLOSE_ENOUGH**0.5 * wanted
        )

    if excess(0) <= 0:
        return 1
    if excess(np.log(_MOST_SHOTS)) > 0:
        return _MOST_SHOTS
    return int(np.ceil(np.exp(brentq(excess, 0, np.log(_MOST_SHOTS), xtol=0.01))))


def _warn_of_misses(wanted: float, plan: Plan, count: int, device: Device) -> None:
    stds = [_largest_std(plan, index, device, 1) for index in range(count)]
    if missed := [index for index, std in enumerate(stds) if std > wanted]:
        warn_user(
            f"An error of {wanted:g} may be out of reach for {pubs_named(missed)}. The plan's shots give it "
            f"for small values. Terms of size {TYPICAL_VALUE} get up to {max(stds):.2g}, which more shots "
            "lower only slowly. Run fewer shots first, to see the values."
        )
    sampled = [pub for pub in plan.pubs[:count] if len(pub.rows)]
    correlated = max((correlated_stds(plan, pub, device).max() for pub in sampled), default=0)
    if correlated > _TOLERATED_MISS * max(wanted, *stds):
        warn_user(
            f"The plan reaches {wanted:g} if the terms of a sum are independent. If they fluctuate "
            f"together, as in a GHZ state, the error can be {correlated:.2g}. A short run will tell, "
            "and pool() can add more shots to it."
        )


#: Plans a job at each pub's shots. It gives the plan, each pub's device seconds, and the whole price.
PriceAt = Callable[[Sequence[int]], tuple[Plan, Sequence[float], float]]


def shots_for_budget(budget: float, shots: Sequence[int], price_at: PriceAt, device: Device) -> list[int]:
    """The shots for each pub that give the least error bars for a little under `budget` seconds."""
    shots = list(shots)
    best: tuple[float, list[int]] | None = None
    for number in range(_MOST_ROUNDS + 4):
        plan, seconds, price = price_at(shots)
        if price <= budget and number and (best is None or price > best[0]):
            best = (price, shots)
        if best and (best[0] > (1 + _CLOSE_ENOUGH) / 2 * budget or number >= _MOST_ROUNDS):
            break
        if price > budget and max(shots) <= _FEWEST_IN_A_BUDGET:
            break
        # Beyond the loading of jobs, what is not spent on pubs is calibration, which grows with them.
        loading = device.loading_seconds
        multiple = (0.985 ** (1 + number // 2) * budget - loading) / max(price - loading, 1e-9)
        if number < 2:
            shots = _divided(multiple * sum(seconds), plan, shots, seconds, device)
        else:
            shots = [max(int(multiple * count), _FEWEST_IN_A_BUDGET) for count in shots]
    if best is None:
        raise InputError(
            f"device_seconds is {budget:g}, but the fewest shots for these pubs take {price:.1f} s. "
            "Allow more, or run fewer pubs."
        )
    return best[1]


def _divided(
    total: float, plan: Plan, shots: Sequence[int], seconds: Sequence[float], device: Device
) -> list[int]:
    """The shots that take `total` seconds, by Lagrange's method. In `plan`, `shots` take `seconds`."""
    per_shot = np.maximum(np.divide(seconds, shots), 1e-12)
    even = max(total / per_shot.sum(), 1)
    fewest = np.clip(even / 4, _FEWEST_IN_A_BUDGET, _FEWEST_IN_COMPANY)
    coarse, fine = (np.geomspace(fewest, max(even * len(shots), fewest + 1), count) for count in (12, 200))
    losses = []
    for index, count in enumerate(shots):
        stds = np.array([_largest_std(plan, index, device, each / count) for each in coarse]) + 1e-100
        hopeless = _HOPELESS * np.sqrt(plan.pubs[index].sums.weights.power(2).sum(axis=1).max())
        interpolated = np.exp(np.interp(np.log(fine), np.log(coarse), np.log(stds)))
        losses.append(np.minimum(interpolated, hopeless) ** _POWER)
    costs = np.outer(per_shot, fine)
    scaled = np.divide(losses, max(np.max(losses), 1e-300))
    choices = (
        fine[np.argmin(scaled + price * costs / max(total, 1e-9), axis=1)]
        for price in np.geomspace(1e-12, 1e3, 600)
    )
    chosen = next((each for each in choices if per_shot @ each <= total), np.full(len(shots), fewest))
    # What the steps between choices leave over goes to all pubs alike.
    return np.maximum(chosen * total / (per_shot @ chosen), _FEWEST_IN_A_BUDGET).astype(int).tolist()
