"""The methods that are compared: what each measures at the same total of shots, and how it fits that.

A *run* is one way to spend the shots. Several methods may read the same run and fit it differently.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np

from qiskit_gezne import EstimatorV2, extrapolate
from qiskit_gezne.baselines import inverted_circuit_zne, purity_zne

from ..code_version import seed_of
from .cases import Case
from .store import Store

ODD_FACTORS = (1, 3, 5, 7, 9)


@dataclass(frozen=True)
class Budget:
    """`shots` for one value over all its circuits, or 0 for exact values."""

    shots: int
    five_factors: tuple[float, ...] = ODD_FACTORS
    three_factors: tuple[float, ...] = ODD_FACTORS[:3]
    readout: str = "twirled"


class Run(NamedTuple):
    """A method's own estimates, and the curves for other methods to fit."""

    evs: np.ndarray
    factors: list[float] | None = None
    values: np.ndarray | None = None
    stds: np.ndarray | None = None


def measure(run: str, case: Case, budget: Budget, seed: int) -> Run:
    """One of "plain", "three", "five", "runtime", "default", "inverted" and "purity"."""
    three = {"noise_factors": budget.three_factors}
    # Runtime's level 2: only two-qubit gates are folded, and a failed exponential gives way to a line.
    runtime = {
        "noise_factors": (1, 3, 5),
        "amplifier": "gate_folding",
        "extrapolator": ("exponential", "linear"),
    }
    # Each run shares the shots among this many circuits.
    parts, resilience = {
        "plain": (1, {"zne_mitigation": False}),
        "three": (3, {"zne": three | {"extrapolator": "fallback"}}),
        "five": (5, {"zne": {"noise_factors": budget.five_factors, "extrapolator": "fallback"}}),
        "runtime": (3, {"zne": runtime}),
        "default": (3, {}),
        "inverted": (6, {"zne": three}),
        "purity": (3, {"zne": three}),
    }[run]
    options = {
        "seed": seed,
        "resilience": resilience | {"measure_method": budget.readout},
        "simulator": {"infinite_twirls": True, "progress": False},
    }
    precision = (budget.shots // parts) ** -0.5 if budget.shots else 0
    if run == "inverted":
        return Run(inverted_circuit_zne([case.pub], case.backend, options, precision=precision)[0].data.evs)
    if run == "purity":
        result = purity_zne([case.pub], case.backend, options, precision=precision, purity_precision=0)
        return Run(result[0].data.evs)
    (result,) = EstimatorV2(case.backend, options).run([case.pub], precision=precision).result()
    if run == "plain":
        return Run(result.data.evs)
    factors = result.metadata["resilience"]["zne"]["noise_factors"]
    return Run(result.data.evs, factors, result.data.evs_noise_factors, result.data.stds_noise_factors)


Fit = Callable[[Run, float], np.ndarray]


class Method(NamedTuple):
    """`fit` takes the run and the observable's identity term. Without one, the run's estimates stand."""

    label: str
    run: str
    fit: Fit | None = None


def _least_squares(model: str, run: Run, constant: float) -> np.ndarray:
    return constant + extrapolate(run.factors, run.values - constant, run.stds, model=model).value


def _one_at_a_time(run: Run, constant: float) -> np.ndarray:
    curves = zip(run.values - constant, run.stds, strict=True)
    return constant + np.array([extrapolate(run.factors, *curve).value for curve in curves])


def _mitiq(factory: str, run: Run, constant: float) -> np.ndarray:
    from mitiq.zne import inference

    fit = {
        "Linear": inference.LinearFactory.extrapolate,
        "Richardson": inference.RichardsonFactory.extrapolate,
        "Exp": partial(inference.ExpFactory.extrapolate, asymptote=constant),
        "ExpAvoidLog": partial(inference.ExpFactory.extrapolate, asymptote=constant, avoid_log=True),
        "PolyExp": partial(inference.PolyExpFactory.extrapolate, asymptote=constant, order=2),
    }[factory]

    def one(values: np.ndarray) -> float:
        try:
            return fit(run.factors, values)
        except inference.ExtrapolationError:
            return np.nan

    fitted = np.array([one(values) for values in run.values])
    return np.where(np.isfinite(fitted), fitted, run.values[:, 0])


def methods(paper_model: str) -> dict[str, Method]:
    """All methods by key. Mitiq's factories are among them if it is installed."""
    by_key = {
        "unmitigated": Method("Unmitigated", "plain"),
        "standard": Method("Standard ZNE, c free", "three", partial(_least_squares, "exponential_offset")),
        "exponential": Method("Standard ZNE, c known", "three", partial(_least_squares, "exponential")),
        "multi": Method("Multi-exponential", "five", partial(_least_squares, "multi_exponential")),
        "inverted": Method("IC-ZNE", "inverted"),
        "purity": Method("Purity ZNE", "purity"),
        "paper": Method("The paper's fit", "five", partial(_least_squares, paper_model)),
        "runtime": Method("Runtime's default", "runtime"),
    }
    if find_spec("mitiq"):
        for factory in ("Linear", "Richardson", "Exp", "ExpAvoidLog", "PolyExp"):
            by_key[f"mitiq_{factory}"] = Method(f"Mitiq {factory}", "three", partial(_mitiq, factory))
        for factory in ("Richardson", "PolyExp"):
            by_key[f"mitiq_{factory}5"] = Method(
                f"Mitiq {factory}, 5 factors", "five", partial(_mitiq, factory)
            )
    return by_key | {
        "default_alone": Method("Default, curve by curve", "default", _one_at_a_time),
        "default": Method("Default", "default"),
    }


def stored_run(store: Store, name: str, run: str, case: Callable[[], Case], budget: Budget) -> Run:
    """What was measured for the point of an experiment that has this name."""
    return store.get(f"{name}.run.{run}", lambda: measure(run, case(), budget, seed_of(name + run)))


def estimates(
    store: Store,
    name: str,
    case: Callable[[], Case],
    budget: Budget,
    chosen: dict[str, Method],
    constant: float = 0.0,
) -> dict[str, np.ndarray]:
    """Each method's estimates, which may lie outside the observable's range."""
    case = cache(case)
    by_method = {}
    for key, method in chosen.items():
        run = stored_run(store, name, method.run, case, budget)
        if method.fit is None or len(set(run.factors)) < 2:  # with no gates there is nothing to fit
            by_method[key] = run.evs
        else:
            by_method[key] = store.get(f"{name}.fit.{key}", partial(method.fit, run, constant))
    return by_method


def scored_errors(
    by_method: dict[str, np.ndarray], ideal: np.ndarray, low: float, high: float
) -> dict[str, np.ndarray]:
    """Absolute errors under one rule for all, so that runaway fits do not decide a mean.

    An estimate more than 1 outside the observable's range is a fit that any user would see has failed,
    and gives way to the unmitigated value. The others are clipped to the range.
    """
    errors = {}
    for key, values in by_method.items():
        is_plausible = (low - 1 <= values) & (values <= high + 1)
        usable = np.where(is_plausible, values, by_method["unmitigated"])
        errors[key] = np.abs(usable.clip(low, high) - ideal)
    return errors


def keep_best_mitiq(errors: dict[str, np.ndarray]) -> list[str]:
    """The keys, without Mitiq's factories but for the one that did best in hindsight."""
    best = min((key for key in errors if key.startswith("mitiq")), key=lambda k: errors[k].mean(), default="")
    return [key for key in errors if key == best or not key.startswith("mitiq")]
