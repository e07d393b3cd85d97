"""One value's measured points and fitted curves."""

from typing import NamedTuple

import numpy as np
from qiskit.primitives import PubResult
lazy from matplotlib.axes import Axes

from ..estimation.refit import refit_pub
from ..estimation.stored_curves import StoredCurves
from ..extrapolation import (
    MODEL_NAMES,
    POSTERIOR,
    Model,
    SingleModel,
    model_chain,
    model_name,
)
from ..extrapolation.means import by_distinct_factor
from ..extrapolation.posterior.systematic import check_reference
from .common import Index, as_typed, check_pub_result, new_axes, one_value

_CURVE_POINTS = 41
_LARGEST_DRAWN_STD = 0.5


def plot_extrapolation(
    result: PubResult,
    index: int | tuple[int, ...] = (),
    *,
    models: Model | None = None,
    ideal: float | None = None,
    title: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """One value's measured points, and each model's curve with its one-sigma band down to zero noise.

    If a reference circuit ran, grey squares show its terms over their known values, and where their own
    extrapolation ends: at 1 if folding scales all of the noise.

    Args:
        result: One pub's result, with ZNE on.
        index: Which value of the pub, if it has several.
        models: The models to fit and draw. By default those that the result was made with. Of a
            callable, a result keeps only a few points: pass it here again for a smooth curve.
        ideal: A known value to draw for comparison.
        title: Shown as typed.
        ax: Where to draw. By default a new figure.

    Returns:
        The axes.

    Raises:
        TypeError: If `result` is not one pub's result.
        ValueError: If it has no curves, or `index` does not pick one value.

    >>> from qiskit import QuantumCircuit
    >>> from qiskit_aer import AerSimulator
    >>> from qiskit_gezne import EstimatorV2
    >>> circuit = QuantumCircuit(1)
    >>> _ = circuit.ry(1.0, 0)
    >>> result = EstimatorV2(AerSimulator()).run([(circuit, "Z")]).result()
    >>> plot_extrapolation(result[0], models=["gaussian_exponential", "linear"]).get_xlabel()
    'Noise factor'
    """
    check_pub_result(result)
    StoredCurves.read(result)  # refuses a result without curves
    zne = result.metadata["resilience"]["zne"]
    data = result.data
    index = one_value(result, index)
    points = np.linspace(0, max(zne["noise_factors"]), _CURVE_POINTS)
    if models is None:
        curves = [_reported_curve(result, index, place, points) for place in range(len(zne["extrapolators"]))]
    else:
        curves = [_fitted_curve(result, index, model, points) for model in model_chain(models)]

    ax = new_axes(ax)
    for name, factors, values, stds in curves:
        label = f" {name}: {values[0]:.4g} ± {stds[0]:.2g}" if factors[0] == 0 else f" {name}"
        (line,) = ax.plot(factors, values, label=as_typed(label))
        ax.fill_between(
            factors, values - stds, values + stds, color=line.get_color(), alpha=0.18, linewidth=0
        )
        ax.plot(factors[0], values[0], "D", color=line.get_color())
    measured = data.evs_noise_factors[index], data.stds_noise_factors[index]
    ax.errorbar(zne["noise_factors"], *measured, fmt="o", color="black", capsize=3, label=" measured")
    if zne.get("reference"):
        _draw_reference(ax, result)
    if ideal is not None:
        ax.axhline(ideal, color="grey", linestyle="--", label=f" ideal: {ideal:.4g}")
    _keep_data_in_view(ax, result, index)
    ax.set(xlabel="Noise factor", ylabel="Expectation value", title=as_typed(title or ""))
    ax.legend(fontsize="small")
    return ax


def _keep_data_in_view(ax: Axes, result: PubResult, index: Index) -> None:
    """Cut the axis off a little past the observable's range, which a curve that runs away would dwarf."""
    limits = StoredCurves.read(result).measured.sums.limits.reshape(*result.data.shape, 2)[index]
    shown = [
        *limits,
        *result.data.evs_noise_factors[index],
        *([1] if result.metadata["resilience"]["zne"].get("reference") else []),
    ]
    lowest, highest = np.nanmin(shown), np.nanmax(shown)
    margin = (highest - lowest) / 2
    bottom, top = ax.get_ylim()
    if margin:
        ax.set_ylim(max(bottom, lowest - margin), min(top, highest + margin))


class _Curve(NamedTuple):
    """A model's values and their standard errors, at rising noise factors."""

    name: str
    factors: np.ndarray
    values: np.ndarray
    stds: np.ndarray


def _stored_curve(result: PubResult, index: Index, place: int) -> _Curve:
    """The few points that a result holds of the curve of its model number `place`."""
    zne = result.metadata["resilience"]["zne"]
    data = result.data
    factors = np.array(zne["extrapolated_noise_factors"], dtype=float)
    values = data.evs_extrapolated[index][place]
    stds = data.stds_extrapolated[index][place]
    # The result's own value is the first model's, unless that model failed and a later one stood in.
    if place == 0 and (len(zne["extrapolators"]) == 1 or zne["extrapolators"][0] == POSTERIOR):
        factors = np.append(factors, 0)
        values = np.append(values, data.evs[index])
        stds = np.append(stds, data.stds[index])
    factors, first = np.unique(factors, return_index=True)
    return _Curve(zne["extrapolators"][place], factors, values[first], stds[first])


def _fitted_curve(result: PubResult, index: Index, model: SingleModel, points: np.ndarray) -> _Curve:
    """A model's curve at `points`, from a new fit of this pub alone."""
    data = refit_pub(result, [model], points.tolist()).data
    curve = _Curve(
        model_name(model), points, data.evs_extrapolated[index][0], data.stds_extrapolated[index][0]
    )
    reported = result.metadata["resilience"]["zne"]["extrapolators"]
    if model != POSTERIOR or model not in reported:
        return curve
    # The result's own fit also learnt from the job's other pubs, so the curve is bent to pass through it.
    stored = _stored_curve(result, index, reported.index(model))
    inside = stored.factors <= points[-1]
    knots = stored.factors[inside]

    def bent(fitted: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        gaps = wanted[inside] - np.interp(knots, points, fitted)
        return fitted + np.interp(points, np.append(knots, points[-1] + 1e-9), np.append(gaps, 0))

    return curve._replace(values=bent(curve.values, stored.values), stds=bent(curve.stds, stored.stds))


def _reported_curve(result: PubResult, index: Index, place: int, points: np.ndarray) -> _Curve:
    """The curve of the result's model number `place`: at `points` if it can be fitted again.

    A result keeps only the name of a user's own model, and that may be the name of a built-in one. So a
    new fit is drawn only if it passes through the stored points, and otherwise those points are.
    """
    stored = _stored_curve(result, index, place)
    if stored.name not in MODEL_NAMES:
        return stored
    try:
        if stored.name != POSTERIOR:
            again = _fitted_curve(result, index, stored.name, stored.factors)
            if (abs(again.values - stored.values) > 0.01 * stored.stds + 1e-6).any():
                return stored
        return _fitted_curve(result, index, stored.name, points)
    except ValueError:  # the built-in model of this name needs more noise factors
        return stored


def _draw_reference(ax: Axes, result: PubResult) -> None:
    if (reference := by_distinct_factor(StoredCurves.read(result).measured).reference) is None:
        return
    check = check_reference(reference)
    factors = np.r_[0, reference.noise_factors]
    values = np.r_[1 + check.miss, check.signal]
    stds = np.r_[check.miss_std, check.signal_stds]
    label = f" reference: misses by {check.miss:+.1%} ± {check.miss_std:.1%}"
    shown = slice(None)
    if check.miss_std > _LARGEST_DRAWN_STD:  # its end could lie anywhere, and would set the plot's scale
        label = " reference: too weak to extrapolate"
        shown = slice(1, None)
    ax.errorbar(
        factors[shown],
        values[shown].clip(-1.5, 1.5),
        stds[shown].clip(0, _LARGEST_DRAWN_STD),
        fmt="s:",
        color="grey",
        markerfacecolor="none",
        capsize=2,
        label=label,
    )
