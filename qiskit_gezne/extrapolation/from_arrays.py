"""Extrapolate curves that the user measured, given as plain arrays."""

import warnings

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from .arrays import checked_bounds, measurements, sum_matrix
from .diagnoses import SIGNAL_LOST, SOUND, ExtrapolationWarning, warn_if_doubtful
from .fitting import fit_together
from .least_squares.chain import fit_terms
from .models import POSTERIOR, Model, SingleModel, factors_needed, model_chain
from .posterior.unstated_noise import unstated_noise
from .records import Curves, Extrapolation

_SLACK = 1.1  # readout correction and uneven amplification can push a Pauli term a little past 1
_TINY = 1e-3  # no affordable number of shots resolves Pauli terms that are all below this
_MOST_GROWTH = 4.0  # e-foldings credited to a curve between its first point and zero noise
_HEADROOM = 3.0  # a curve that is no Pauli term is scaled to a typical Pauli term's height


def extrapolate(
    noise_factors: ArrayLike,
    values: ArrayLike,
    stds: ArrayLike | None = None,
    *,
    model: Model = POSTERIOR,
    weights: ArrayLike | None = None,
    bounds: tuple[float, float] | None = None,
    seed: int | None = 0,
) -> Extrapolation:
    """Estimate expectation values at zero noise from their values at amplified noise.

    Pass all the Pauli terms of one experiment together, and a sweep as ``(points, terms, factors)``: the
    default model learns how much their decays have in common. It takes curves to decay to 0, so leave
    out an observable's identity term. An estimate is held to [-1, 1] unless the data show that it lies
    outside, as an energy may.

    Args:
        noise_factors: The factors, each at least 1, by which noise was amplified. Repeats are pooled.
        values: Shape ``(..., factors)``, corrected for readout error. Masked points are left out, and a
            term with too few others comes back as nan. pandas objects are matched by their labels.
        stds: Standard errors that broadcast to ``values``; zeros mean exact values. Given ``None``, the
            default model judges from the curves whether they are exact, and warns unless they plainly are.
        model: One of ``MODEL_NAMES``; or a curve ``f(k, *parameters)``, as for SciPy's ``curve_fit``,
            whose default arguments are its starting values; or several, tried in order for each term.
        weights: One coefficient per term, to get the weighted sum in place of the terms. The shape is
            ``values.shape[:-1]``; or the last axes of that, for one sum per point of a sweep.
        bounds: ``(low, high)``, a range that the returned estimates are held to.
        seed: Draws the starts of a least-squares model.

    Returns:
        The estimates, their error bars and their diagnoses.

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
    factors, measured, errors = measurements(noise_factors, values, stds, model)
    chain, (low, high), terms = model_chain(model), checked_bounds(bounds), measured.shape[:-1]
    matrix, shape = sum_matrix(weights, values, terms)
    measured, errors = measured.reshape(-1, len(factors)), errors.reshape(-1, len(factors))
    # Terms with the same points left out are fitted as one pub.
    masks, members = np.unique(~np.isnan(measured), axis=0, return_inverse=True)
    enough = masks.sum(1) >= factors_needed(model)
    groups = [(np.flatnonzero(members.ravel() == index), masks[index]) for index in np.flatnonzero(enough)]
    parts = [(factors[used], measured[rows][:, used], errors[rows][:, used]) for rows, used in groups]

    unit = 1.0
    # A user's curve may have units of its own built in, so it sees the values as they are.
    if parts and factors_needed(model) > 1 and not any(map(callable, chain)):
        unit = max(_unit(*part) for part in parts)
        unit = min(unit, 1) if weights is None and max(-low, high) <= 1 else unit
    noise = 0.0
    if parts and stds is None and chain[0] == POSTERIOR:
        at, largest, _ = max(parts, key=lambda part: part[1].size)
        noise = _noise_in_place_of_stds(at, largest, unit)

    pubs = []
    for (rows, _), (at, heights, errors) in zip(groups, parts, strict=True):
        experiments, kinds = np.divmod(rows, terms[-1] if terms else 1)
        pubs.append(
            Curves(
                noise_factors=at,
                values=heights / unit,
                stds=np.maximum(errors, noise) / unit,
                weights=csr_array(matrix[:, rows] * unit),
                experiments=experiments,
                kinds=kinds,
            )
        )
    value, variance, spread = np.zeros((3, matrix.shape[0]))
    diagnoses = np.full(len(value), SOUND)
    for fit in fit_together(pubs, model, points=[()] * len(pubs), seed=seed):
        value, variance, spread = value + fit.values, variance + fit.stds**2, spread + fit.start_spread
        diagnoses = np.where(diagnoses == SOUND, fit.diagnoses, diagnoses)
    std = np.sqrt(variance)
    if chain[0] == POSTERIOR and unit == 1:
        value, std = _held_to_range(value, std, abs(matrix).sum(1))
    lacking = abs(matrix) @ ~enough[members.ravel()] > 0
    value[lacking] = std[lacking] = np.nan
    diagnoses = np.where(lacking, SIGNAL_LOST, diagnoses)
    warn_if_doubtful(diagnoses)

    def shaped(array: np.ndarray) -> np.ndarray:
        return array.reshape(shape) if shape else array.item()

    return Extrapolation(
        value=shaped(np.clip(value, low, high)),
        std=shaped(std),
        diagnosis=shaped(diagnoses),
        start_spread=shaped(spread),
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
    factors, measured, errors = measurements(noise_factors, values, stds, model)
    if not (callable(model) or isinstance(model, str)) or model in (POSTERIOR, "fallback") or starts < 1:
        raise ValueError(
            f"Starts need one least-squares model and a count of at least 1, but got {model!r} and "
            f"{starts}. Use, for example, model='gaussian_exponential_lsq', starts=50."
        )
    found = np.full((*measured.shape[:-1], starts), np.nan)
    present = ~np.isnan(measured)
    for used in np.unique(present.reshape(-1, len(factors)), axis=0):
        if used.sum() >= factors_needed(model):
            rows = (present == used).all(-1)
            curves = measured[rows][:, used], errors[rows][:, used]
            found[rows] = fit_terms(model, factors[used], *curves, np.zeros(1), seed, starts).start_values
    return found


def _noise_in_place_of_stds(factors: np.ndarray, values: np.ndarray, unit: float) -> float:
    noise = unstated_noise(factors, values / unit)
    if noise is not None:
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
    return (noise or 0.0) * unit


def _held_to_range(values: np.ndarray, stds: np.ndarray, limits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Clip what may be a sum of Pauli terms. The error bar still reaches the fit, in case it is not."""
    excess = np.abs(values) - limits
    held = (excess > 0) & (excess < 3 * stds + 1e-9)
    return np.where(held, np.sign(values) * limits, values), np.where(
        held, np.maximum(stds, excess / 1.5), stds
    )


def _unit(factors: np.ndarray, values: np.ndarray, stds: np.ndarray) -> float:
    """1 for curves that can be Pauli terms, else a size that their ideal values will not exceed."""
    near, far = np.abs(values[:, :1]), values[:, 1:] * np.sign(values[:, :1])

    def lowest_start(margin: float) -> np.ndarray:
        """Where the slowest exponential through the first point and another begins, within errors."""
        start, end = np.maximum(near - margin * stds[:, :1], 0), far + margin * stds[:, 1:]
        ratio = np.divide(start, end, out=np.ones_like(end), where=end > 1e-300)  # no guide past zero
        growth = np.log(np.maximum(ratio, 1)) * factors[0] / (factors[1:] - factors[0])
        return start[:, 0] * np.exp(np.minimum(growth.min(1), _MOST_GROWTH))

    large = (np.abs(values) - 4 * stds > _SLACK).any() or np.mean(lowest_start(3) > _SLACK) >= 0.5
    size = float(max(lowest_start(1).max(), (np.abs(values) + stds).max()))
    return _HEADROOM * size if large or 0 < size < _TINY else 1.0
