"""Extrapolate curves that the user measured, given as plain arrays."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, eye_array, kron

from .diagnoses import warn_if_doubtful
from .fitting import fit_curves, require_finite
from .least_squares.chain import fit_terms
from .models import POSTERIOR, Model, SingleModel, check_noise_factors, model_chain
from .records import Curves, Extrapolation

_READOUT_SLACK = 1.1  # readout correction can push a Pauli term a little past 1
_FIT_SLACK = 1.25  # and a plain exponential can overshoot further
_MOST_GROWTH = 2.0  # e-foldings credited to that exponential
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

    Pass all the Pauli terms of one experiment together: the default model learns from each about the
    others. It takes them to lie in [-1, 1] and to decay to 0, so leave out an observable's identity
    term. Curves that plainly exceed that range, such as energies, are rescaled.

    Args:
        noise_factors: The distinct factors, each at least 1, by which noise was amplified.
        values: Shape ``(..., factors)``, corrected for readout error.
        stds: Standard errors that broadcast to ``values``. ``None`` or zeros mean exact values.
        model: One of ``MODEL_NAMES``; or a curve ``f(k, *parameters)``, as for SciPy's ``curve_fit``,
            whose default arguments are its starting values; or several, tried in order for each term.
        weights: One coefficient per term, to get the weighted sum in place of the terms. The shape is
            ``values.shape[:-1]``; or the last axes of that, for one sum per point of a sweep.
        bounds: ``(low, high)``, a range that the returned estimates are held to.
        seed: Draws the starts of a least-squares model.

    Warns:
        ExtrapolationWarning: If any estimate's diagnosis is not ``"sound"``.

    >>> fit = extrapolate([1, 2, 3], [0.655, 0.536, 0.439], stds=0.003)
    >>> round(fit.value, 1), fit.diagnosis
    (0.8, 'sound')
    >>> round(extrapolate([1, 2, 3], [0.5, 0.25, 0.125], model=lambda k, a, b: a * b**k).value, 6)
    1.0
    """
    factors, measured, errors = _checked_arrays(noise_factors, values, stds, model)
    low, high = _checked_bounds(bounds)
    matrix, shape = _sum_matrix(weights, measured.shape[:-1])
    measured, errors = measured.reshape(-1, len(factors)), errors.reshape(-1, len(factors))
    scale = 1.0
    # A user's curve may have units of its own built in, so it sees the values as they are.
    if len(factors) > 1 and not any(map(callable, model_chain(model))):
        scale = _scale(factors, measured, errors, max(-low, high) if weights is None else np.inf)
    curves = Curves(
        noise_factors=factors, values=measured / scale, stds=errors / scale, weights=matrix * scale
    )
    fit = fit_curves(curves, model, seed=seed)
    warn_if_doubtful(fit.diagnoses)

    def shaped(array: np.ndarray) -> np.ndarray:
        return array.reshape(shape) if shape else array.item()

    return Extrapolation(
        value=shaped(np.clip(fit.values, low, high)),
        std=shaped(fit.stds),
        diagnosis=shaped(fit.diagnoses),
        start_spread=shaped(fit.start_spread),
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
    """The zero-noise value that each start of a least-squares fit converges to: ``(..., starts)``.

    >>> values_by_start([1, 2, 3], [0.5, 0.25, 0.125], model="exponential", starts=3).round(6)
    array([1., 1., 1.])
    """
    factors, measured, errors = _checked_arrays(noise_factors, values, stds, model)
    if not (callable(model) or isinstance(model, str)) or model in (POSTERIOR, "fallback") or starts < 1:
        raise ValueError(
            f"Starts need one least-squares model and a count of at least 1, but got {model!r} and "
            f"{starts}. Use, for example, model='gaussian_exponential_lsq', starts=50."
        )
    rows = (-1, len(factors))
    fit = fit_terms(model, factors, measured.reshape(rows), errors.reshape(rows), np.zeros(1), seed, starts)
    return fit.start_values.reshape(*measured.shape[:-1], starts)


def _checked_arrays(
    noise_factors: ArrayLike, values: ArrayLike, stds: ArrayLike | None, model: Model
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    check_noise_factors(noise_factors, model)
    factors = np.asarray(noise_factors, dtype=float)
    measured = _real_array("values", values)
    errors = _real_array("stds", 0.0 if stds is None else stds)
    if measured.shape[-1:] != factors.shape:
        raise ValueError(
            f"The last axis of values must have one entry for each of the {len(factors)} noise factors, "
            f"but their shape is {measured.shape}. Put the noise factors on the last axis."
        )
    if (errors < 0).any():
        raise ValueError(f"No std can be negative, but got {errors.min()}. Use 0 for an exact value.")
    try:
        return factors, measured, np.broadcast_to(errors, measured.shape)
    except ValueError:
        raise ValueError(
            f"The stds must broadcast to the values' shape {measured.shape}, but have shape {errors.shape}. "
            "Give one number, one per noise factor, or one per value."
        ) from None


def _real_array(name: str, given: ArrayLike) -> np.ndarray:
    array = np.real_if_close(given)
    if np.iscomplexobj(array):
        raise ValueError(f"All {name} must be real, but got {array}. Use a Hermitian observable.")
    array = array.astype(float)
    require_finite(name, np.atleast_1d(array))
    return array


def _checked_bounds(bounds: tuple[float, float] | None) -> tuple[float, float]:
    if bounds is None:
        return -np.inf, np.inf
    if np.shape(bounds) != (2,) or not bounds[0] <= bounds[1]:
        raise ValueError(f"Bounds must be (low, high) with low ≤ high, but got {bounds!r}. Try (-1, 1).")
    return bounds


def _sum_matrix(weights: ArrayLike | None, terms: tuple[int, ...]) -> tuple[csr_array, tuple[int, ...]]:
    """The matrix from flattened terms to results, and the results' shape."""
    coefficients = np.ones(()) if weights is None else _real_array("weights", weights)
    kept = len(terms) - coefficients.ndim
    if kept < 0 or terms[kept:] != coefficients.shape:
        raise ValueError(
            f"There must be one weight per term, shape {terms}, but got shape {coefficients.shape}. "
            "Give one coefficient for each curve in values."
        )
    sums = int(np.prod(terms[:kept]))
    return csr_array(kron(eye_array(sums), csr_array(coefficients.reshape(1, -1)), format="csr")), terms[
        :kept
    ]


def _scale(factors: np.ndarray, values: np.ndarray, stds: np.ndarray, limit: float) -> float:
    """1 for curves that can be Pauli terms, else a size that their ideal values will not exceed."""
    if not values.size or limit <= 1:
        return 1.0
    order = np.argsort(factors)
    factors, values, stds = factors[order], values[:, order], stds[:, order]
    near, far = np.abs(values[:, :1]), values[:, 1:] * np.sign(values[:, :1])

    def lowest_start(margin: float) -> np.ndarray:
        """Where the slowest exponential through the first point and another begins, within errors."""
        start, end = np.maximum(near - margin * stds[:, :1], 0), far + margin * stds[:, 1:]
        ratio = np.divide(start, end, out=np.ones_like(end), where=end > 1e-300)  # no guide past zero
        growth = np.log(np.maximum(ratio, 1)) * factors[0] / (factors[1:] - factors[0])
        return start[:, 0] * np.exp(np.minimum(growth.min(1), _MOST_GROWTH))

    mostly_outside = np.mean(near - 2 * stds[:, :1] > 1 + 1e-9) > 0.5
    measured_outside = mostly_outside or (np.abs(values) - 4 * stds > _READOUT_SLACK).any()
    if not measured_outside and np.mean(lowest_start(3) > _FIT_SLACK) < 0.5:
        return 1.0
    return _HEADROOM * float(max(lowest_start(1).max(), np.abs(values).max()))
