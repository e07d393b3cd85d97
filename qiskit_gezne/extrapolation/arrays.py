"""Extrapolate curves that the user measured, given as lists, masked arrays or tables."""

import warnings
from collections import Counter
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, eye_array, kron
from scipy.special import chdtrc

from ..records.curves import Curves, Traits
from ..records.terms import Sums
from .diagnoses import ExtrapolationWarning, warn_if_doubtful
from .fitting import fit_together
from .least_squares.chain import by_measured_points, fit_terms
from .models import POSTERIOR, Model, SingleModel, check_noise_factors, factors_needed, model_chain
from .posterior.fit import unstated_noise
from .records import Extrapolation

_DISAGREEMENT_P_VALUE = 1e-3
_TINY = 1e-3  # no affordable number of shots resolves Pauli terms that are all below this
_MOST_GROWTH = 4.0  # e-foldings credited to a curve between its first point and zero noise


def extrapolate(
    noise_factors: ArrayLike,
    values: ArrayLike,
    stds: ArrayLike | None = None,
    *,
    model: Model = POSTERIOR,
    weights: ArrayLike | None = None,
    bounds: tuple[float, float] | None = None,
    systematic_error: float | None = None,
    seed: int | None = 0,
) -> Extrapolation:
    """Estimate expectation values at zero noise from their values at amplified noise.

    Pass all the Pauli terms of one experiment together, and a sweep as ``(points, terms, factors)``: the
    default model learns how much their decays have in common. It takes curves to decay to 0, so leave
    out an observable's identity term. The values may be in any unit. Without ``bounds``, an estimate that
    exceeds ±1 by under two statistical errors is taken for a Pauli term's, and held to that range.

    Args:
        noise_factors: The factors, each at least 1, by which noise was amplified. Repeats are pooled.
        values: Shape ``(..., factors)``, corrected for readout error. Masked points are left out, and a
            term with too few others comes back as nan. pandas objects are matched by their labels:
            numeric columns to the factors, and ``stds`` and ``weights`` to the rows and columns of these.
        stds: Standard errors that broadcast to ``values``; zeros mean exact values. Given ``None``, the
            default model judges from the curves whether they are exact, and warns unless they plainly are.
        model: One of ``MODEL_NAMES``; or a curve ``f(k, *parameters)``, as for SciPy's ``curve_fit``,
            whose default arguments are its starting values; or several, tried in order for each term.
        weights: One coefficient per term, to get the weighted sum in place of the terms. The shape is
            ``values.shape[:-1]``; or the last axes of that, for one sum per point of a sweep.
        bounds: ``(low, high)``, a range that the returned estimates are held to.
        systematic_error: The share of the decay that your amplification may miss, which the default
            model's error bars allow for. ``None`` takes 0.3, as gate folding has missed on hardware, or
            0.012 for exact values. Use 0 if the noise factors are exact.
        seed: Draws the starts of a least-squares model.

    Returns:
        The estimates, their error bars with the statistical and systematic parts, and their diagnoses.

    Raises:
        ValueError: If the shapes do not match, a number is not finite, or the model is unknown or needs
            more noise factors.

    Warns:
        ExtrapolationWarning: If any estimate's diagnosis is not ``"sound"``, or stds are lacking.

    >>> fit = extrapolate([1, 2, 3], [0.655, 0.536, 0.439], stds=0.003)
    >>> round(fit.value, 1), fit.diagnosis
    (0.8, 'sound')
    >>> round(extrapolate([1, 2, 3], [0.5, 0.25, 0.125], model=lambda k, a, b: a * b**k).value, 6)
    1.0
    """
    factors, measured, errors = _measurements(noise_factors, values, stds, model)
    chain = model_chain(model)
    low, high = _checked_bounds(bounds)
    _check_systematic_error(systematic_error)
    matrix, shape = _sum_matrix(weights, values, measured.shape[:-1])
    bindings, kinds = np.divmod(np.arange(matrix.shape[1]), max(measured.shape[-2:-1], default=1) or 1)
    measured, errors = (array.reshape(-1, len(factors)) for array in (measured, errors))
    groups = [
        (used, np.ix_(rows, used)) for used, rows in by_measured_points(measured, factors_needed(model))
    ]

    # The built-in models take terms of order 1. A user's curve may have units of its own built in.
    units = np.ones(len(measured))
    if groups and factors_needed(model) > 1 and not any(map(callable, chain)):
        starts = np.zeros(len(measured))
        for used, block in groups:
            starts[block[0][:, 0]] = _least_starts(factors[used], measured[block], errors[block])
        units = _units(starts, errors)
        if weights is None:
            units = np.minimum(units, max(-low, high) or np.inf)
    if groups and stds is None and chain[0] == POSTERIOR:
        used, block = max(groups, key=lambda group: measured[group[1]].size)
        errors = errors + _noise_in_place_of_stds(factors[used], measured[block], units.max())
    sum_stds = np.sqrt(matrix.power(2) @ np.nan_to_num(errors) ** 2)
    curves = Curves(
        noise_factors=tuple(factors),
        shots=(0,) * len(factors),
        sums=Sums.of_terms(csr_array(matrix.multiply(units)), kinds, bindings),
        values=measured / units[:, None],
        stds=errors / units[:, None],
        sum_stds=sum_stds,
        sum_shot_stds=sum_stds,
        # Nothing is known of how the noise was amplified, unless exact values show that it was simulated.
        traits=Traits(amplifies_all_noise=not np.any(errors > 0)),
    )
    (fit,) = fit_together([curves], model, systematic_error=systematic_error, seed=seed)
    value = fit.values
    if chain[0] == POSTERIOR and (bounds is None or weights is not None):
        value = _held_to_pauli_range(value, fit.statistical_stds, abs(matrix).sum(axis=1))
    warn_if_doubtful(fit.diagnoses)

    def shaped(array: np.ndarray) -> np.ndarray:
        return array.reshape(shape) if shape else array.item()

    return Extrapolation(
        value=shaped(np.clip(value, low, high)),
        std=shaped(fit.stds),
        diagnosis=shaped(fit.diagnoses),
        start_spread=shaped(fit.start_spread),
        systematic_std=shaped(fit.systematic_stds),
    )


def values_by_start(
    noise_factors: ArrayLike,
    values: ArrayLike,
    stds: ArrayLike | None = None,
    *,
    model: SingleModel,
    starts: int = 50,
    seed: int | None = 0,
) -> np.ndarray:
    """The zero-noise value that each start of a least-squares fit converges to.

    Args:
        noise_factors: As for :func:`extrapolate`.
        values: As for :func:`extrapolate`.
        stds: As for :func:`extrapolate`.
        model: One least-squares model.
        starts: How many to draw.
        seed: Draws them.

    Returns:
        An array of shape ``(..., starts)``.

    Raises:
        ValueError: If the model has no starts, or as for :func:`extrapolate`.

    >>> values_by_start([1, 2, 3], [0.5, 0.25, 0.125], model="exponential", starts=3).round(6)
    array([1., 1., 1.])
    """
    factors, measured, errors = _measurements(noise_factors, values, stds, model)
    if not (callable(model) or isinstance(model, str)) or model in (POSTERIOR, "fallback") or starts < 1:
        raise ValueError(
            f"Starts need one least-squares model and a count of at least 1, but got {model!r} and "
            f"{starts}. Use, for example, model='gaussian_exponential_lsq', starts=50."
        )
    shape = measured.shape[:-1]
    measured, errors = (array.reshape(-1, len(factors)) for array in (measured, errors))
    start_values = np.full((len(measured), starts), np.nan)
    for used, rows in by_measured_points(measured, factors_needed(model)):
        block = np.ix_(rows, used)
        fit = fit_terms(model, factors[used], measured[block], errors[block], np.zeros(1), seed, starts)
        start_values[rows] = fit.start_values
    return start_values.reshape(*shape, starts)


def _measurements(
    noise_factors: ArrayLike, values: ArrayLike, stds: ArrayLike | None, model: Model
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Distinct rising factors, and values and stds of shape (..., factors). A masked value is nan."""
    unused = np.ma.getmaskarray(noise_factors) if np.ma.isMaskedArray(noise_factors) else np.False_
    check_noise_factors(np.ma.compressed(noise_factors) if unused.any() else noise_factors, model)
    factors = np.asarray(noise_factors, dtype=float)
    values = _in_order_of_factors("values", values, noise_factors)
    measured = _real_array("values", values)
    if stds is not None and not _is_table(values):
        stds = _in_order_of_factors("stds", stds, noise_factors)
    errors = _real_array("stds", 0.0 if stds is None else _matched("stds", stds, values))
    if measured.shape[-1:] != factors.shape:
        raise ValueError(
            f"The last axis of values must have one entry for each of the {len(factors)} noise factors, "
            f"but their shape is {measured.shape}. Put the noise factors on the last axis."
        )
    if (errors < 0).any():
        raise ValueError(f"No std can be negative, but got {np.nanmin(errors)}. Use 0 for an exact value.")
    try:
        errors = np.broadcast_to(errors, measured.shape)
    except ValueError:
        raise ValueError(
            f"The stds must broadcast to the values' shape {measured.shape}, but have shape {errors.shape}. "
            "Give one number, one per noise factor, or one per value."
        ) from None
    measured = np.where(np.isnan(errors) | unused, np.nan, measured)
    used = ~np.isnan(measured).reshape(-1, len(factors)).all(0) | (not measured.size)
    check_noise_factors(factors[used], model)
    distinct = np.unique(factors[used])
    pooled = [
        _pooled(measured[..., factors == factor], errors[..., factors == factor]) for factor in distinct
    ]
    pooled_values, pooled_stds = np.stack(pooled, axis=-1)
    return distinct, pooled_values, pooled_stds


def _pooled(values: np.ndarray, stds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The weighted mean of repeats along the last axis. Its error grows if they plainly disagree."""
    if values.shape[-1] == 1:
        return values[..., 0], stds[..., 0]
    present = ~np.isnan(values)
    values = np.where(present, values, 0)
    stds = np.where(present, stds, np.inf)
    least = stds.min(-1, keepdims=True)
    freedom = np.maximum(present.sum(-1) - 1, 1)
    with np.errstate(invalid="ignore", divide="ignore"):
        weights = np.where(least == 0, stds == 0, (least / stds) ** 2)
        total = weights.sum(-1)
        mean = (weights * values).sum(-1) / total
        scatter = (weights * (values - mean[..., None]) ** 2).sum(-1)
        disagree = chdtrc(freedom, scatter / least[..., 0] ** 2) < _DISAGREEMENT_P_VALUE
        return mean, np.where(disagree, np.sqrt(scatter / freedom), least[..., 0]) / np.sqrt(total)


def _is_table(given: Any) -> bool:
    return hasattr(given, "axes")


def _is_labelled(axis: Any) -> bool:
    """Whether a pandas axis has labels of its own, and not just the positions 0, 1, 2 and so on."""
    return list(axis) != list(range(len(axis)))


def _in_order_of_factors(name: str, given: Any, noise_factors: Any) -> Any:
    """A pandas object with its last axis in the order of the factors, if that axis names them.

    It names them by their numbers, or by the labels that they have in a Series. Other text is taken to be
    in their order.
    """
    if not _is_table(given) or not _is_labelled(given.axes[-1]):
        return given
    names = list(noise_factors.index) if hasattr(noise_factors, "axes") else []
    if _is_labelled(names) and set(names) & set(given.axes[-1]):
        return _reindexed(name, given, given.ndim - 1, names, "those of the noise factors")
    try:
        labels = [round(float(label), 9) for label in given.axes[-1]]  # a CSV file has them as text
    except TypeError, ValueError:
        return given
    factors = np.asarray(noise_factors, dtype=float).round(9).tolist()
    order = _positions(name, labels, factors, "the noise factors")
    return given.take(order, axis=given.ndim - 1)


def _matched(name: str, given: Any, values: Any) -> Any:
    """The stds or weights with their labels in the order of the values', if both are pandas objects."""
    if not (_is_table(given) and _is_table(values)):
        return given
    if given.ndim == values.ndim or name == "weights":
        pairs = list(zip(given.axes, values.axes[: values.ndim - (name == "weights")], strict=False))
    elif set(given.index) <= set(values.index) and not set(given.index) <= set(values.axes[-1]):
        return np.asarray(_reindexed(name, given, 0, list(values.index), "the values' rows"))[:, None]
    else:
        pairs = [(given.index, values.axes[-1])]
    for axis, (own, wanted) in enumerate(pairs):
        if set(own) == set(wanted) or (_is_labelled(own) and _is_labelled(wanted)):
            given = _reindexed(name, given, axis, list(wanted), "the values' labels")
    return given


def _reindexed(name: str, given: Any, axis: int, wanted: list[Any], what: str) -> Any:
    return given.take(_positions(name, list(given.axes[axis]), wanted, what), axis=axis)


def _positions(name: str, labels: list[Any], wanted: list[Any], what: str) -> list[int]:
    """Where each of the `wanted` stands among the `labels`. Repeats are taken in their order."""
    places: dict[Any, list[int]] = {}
    for position, label in enumerate(labels):
        places.setdefault(label, []).append(position)
    counts = Counter(labels)
    counts.subtract(wanted)
    for label, surplus in counts.items():
        if surplus:
            problem = f"have {label!r}, which is not among them" if surplus > 0 else f"lack {label!r}"
            raise ValueError(
                f"The labels of the {name} must be {what}, but they {problem}. Relabel the table, or pass "
                "its to_numpy() to go by position."
            )
    return [places[label].pop(0) for label in wanted]


def _real_array(name: str, given: ArrayLike) -> np.ndarray:
    """Finite floats, with nan for what is masked."""
    try:
        masked: Any = np.ma.asarray(given.to_numpy() if hasattr(given, "to_numpy") else given)
        array = masked.filled(0).astype(complex)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"The {name} must be an array of numbers, but reading them gave: {error}. Use a NumPy masked "
            "array to leave points out."
        ) from None
    if (np.abs(array.imag) > 1e-12 * np.abs(np.nan_to_num(array)).max(initial=0)).any():
        raise ValueError(f"All {name} must be real, but got {array}. Use a Hermitian observable.")
    if not np.isfinite(array).all():
        index = np.argwhere(~np.isfinite(np.atleast_1d(array)))[0].tolist()
        raise ValueError(
            f"All {name} must be finite, but {name}{index} is {np.atleast_1d(array.real)[*index]}. Measure "
            "that point again, or leave it out with a masked array, such as numpy.ma.masked_invalid gives."
        )
    return np.where(np.ma.getmaskarray(masked), np.nan, array.real)


def _checked_bounds(bounds: tuple[float, float] | None) -> tuple[float, float]:
    """The lowest and highest estimate allowed."""
    if bounds is None:
        return -np.inf, np.inf
    ends = np.asarray(bounds)
    if ends.shape != (2,) or ends.dtype.kind not in "iuf" or not ends[0] <= ends[1]:
        raise ValueError(f"Bounds must be (low, high) with low ≤ high, but got {bounds!r}. Try (-1, 1).")
    return float(ends[0]), float(ends[1])


def _check_systematic_error(share: float | None) -> None:
    """Refuse what is no share of a decay."""
    if share is not None and not (isinstance(share, Real) and 0 <= float(share) < np.inf):
        raise ValueError(
            f"The systematic_error must be a finite number of at least 0, or None, but got {share!r}. "
            "Give the share of the decay that your noise factors may miss, such as 0.1."
        )


def _sum_matrix(
    weights: ArrayLike | None, values: ArrayLike, terms: tuple[int, ...]
) -> tuple[csr_array, tuple[int, ...]]:
    """The matrix from flattened terms to results, and the results' shape. A masked weight is zero."""
    given = 1.0 if weights is None else _matched("weights", weights, values)
    coefficients = np.nan_to_num(_real_array("weights", given))
    kept = len(terms) - coefficients.ndim
    if kept < 0 or terms[kept:] != coefficients.shape:
        raise ValueError(
            f"There must be one weight per term, shape {terms}, but got shape {coefficients.shape}. "
            "Give one coefficient for each curve in values."
        )
    row = csr_array(coefficients.reshape(1, -1))
    return csr_array(kron(eye_array(int(np.prod(terms[:kept]))), row, format="csr")), terms[:kept]


def _least_starts(factors: np.ndarray, values: np.ndarray, stds: np.ndarray) -> np.ndarray:
    """(N,) where the slowest exponential through the first point and another begins, within two stds."""
    first = np.maximum(np.abs(values[:, :1]) - 2 * stds[:, :1], 0)
    later = values[:, 1:] * np.sign(values[:, :1]) + 2 * stds[:, 1:]
    ratios = np.divide(first, later, out=np.ones_like(later), where=later > 1e-300)  # no guide past zero
    growths = np.log(np.maximum(ratios, 1)) * factors[0] / (factors[1:] - factors[0])
    return first[:, 0] * np.exp(np.minimum(growths.min(axis=1), _MOST_GROWTH))


def _units(starts: np.ndarray, stds: np.ndarray) -> np.ndarray:
    """(N,) 1 for curves that can be Pauli terms. For larger or tiny ones, about the size of their values.

    A few odd curves among many get units of their own, and do not change those of the rest.
    """
    noise = 3 * np.nanmedian(stds)
    if 0 < max(starts.max(), noise) < _TINY:
        return np.full(len(starts), max(starts.max(), noise))
    return np.maximum(starts, max(np.quantile(starts, 0.98, method="higher"), noise, 1))


def _noise_in_place_of_stds(factors: np.ndarray, values: np.ndarray, unit: float) -> float:
    noise = unstated_noise(factors, values / unit)
    if noise is None:
        return 0.0
    finding = (
        f"the values scatter like sampled ones, so a std of {noise * unit:.2g} was assumed"
        if noise
        else "so few points cannot show whether the values are exact, as the fit took them to be"
    )
    warnings.warn(
        f"No stds were given, and {finding}. Pass their standard errors, or stds=0 for exact values.",
        ExtrapolationWarning,
        stacklevel=3,
    )
    return noise * unit


def _held_to_pauli_range(values: np.ndarray, stds: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """Clip estimates that exceed ±`limits` by under two stds, and release them gradually by three."""
    excess = np.maximum(np.abs(values) - limits, 0)
    released = np.clip(excess / np.maximum(stds, 1e-9) - 2, 0, 1)
    return np.where(excess > 0, np.sign(values) * (limits + released * excess), values)
