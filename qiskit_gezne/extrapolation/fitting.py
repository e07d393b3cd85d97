"""Hand curves to the model that was asked for."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .diagnoses import NOTHING_AMPLIFIED, SOUND
from .least_squares.chain import fit_term_by_term
from .models import POSTERIOR, Model, check_noise_factors, model_chain
from .posterior.sums import fit_posterior
from .records import Curves, Fit


def fit_curves(
    curves: Curves, model: Model, *, points: Sequence[float] | np.ndarray = (), seed: int | None = 0
) -> Fit:
    """Extrapolate the sums of ``curves`` to zero noise, and evaluate them at the factors ``points``.

    ``seed`` draws the starts of a least-squares model. Doubtful values are diagnosed, not warned of.

    >>> from scipy.sparse import csr_array
    >>> curves = Curves(
    ...     noise_factors=np.array([1.0, 3.0]),
    ...     values=np.array([[0.7, 0.5], [0.3, 0.1]]),
    ...     stds=np.zeros((2, 2)),
    ...     weights=csr_array([[1.0, 2.0]]),
    ... )
    >>> fit_curves(curves, "linear").values.round(6)
    array([1.6])
    """
    chain = model_chain(model)
    curves = replace(
        curves,
        noise_factors=np.asarray(curves.noise_factors, dtype=float),
        values=np.asarray(curves.values, dtype=float),
        stds=np.asarray(curves.stds, dtype=float),
    )
    require_finite("values", curves.values)
    require_finite("stds", curves.stds)
    at = np.array([0.0, *points])
    if not curves.amplified or not len(curves.values):
        fit = _average(curves, len(at))
    else:
        check_noise_factors(curves.noise_factors, model)
        fit = (
            fit_posterior(curves, at) if chain[0] == POSTERIOR else fit_term_by_term(curves, chain, at, seed)
        )
    return replace(fit, curve_values=fit.curve_values[:, 1:], curve_stds=fit.curve_stds[:, 1:])


def require_finite(name: str, array: np.ndarray) -> None:
    """Raise ``ValueError``, naming the first entry that is nan or infinite."""
    if not np.isfinite(array).all():
        index = tuple(np.argwhere(~np.isfinite(array))[0].tolist())
        raise ValueError(
            f"All {name} must be finite, but {name}{list(index)} is {array[index]}. "
            "Measure that point again, or leave out its term or noise factor."
        )


def _average(curves: Curves, point_count: int) -> Fit:
    """With nothing amplified, every factor measured the same circuit."""
    # Pooled over the terms, the variances follow each factor's shots and not a term's own luck.
    pooled = (curves.stds**2).sum(0)
    shares = 1 / pooled if pooled.all() else np.ones_like(pooled)
    shares /= shares.sum()
    term_values = curves.values @ shares
    values = curves.weights @ term_values
    stds = np.sqrt(curves.shot_variance(shares))
    return Fit(
        term_values=term_values,
        values=values,
        stds=stds,
        curve_values=np.tile(values[:, None], point_count),
        curve_stds=np.tile(stds[:, None], point_count),
        diagnoses=np.where(abs(curves.weights).sum(1) > 0, NOTHING_AMPLIFIED, SOUND),
        start_spread=np.zeros_like(values),
    )
