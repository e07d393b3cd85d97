"""Results of the methods that extrapolate along a measured or reported amount of noise."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from qiskit.primitives import DataBin, PubResult
from qiskit_ibm_runtime.results import EstimatorPubResult

from ..planning.inputs.pubs import Pub
from ..planning.inputs.terms import split_into_terms


def identity_terms(pub: Pub) -> np.ndarray:
    """Each value's identity term, which noise leaves alone, in the pub's shape."""
    _, _, sums = split_into_terms(pub)
    return sums.constants.reshape(sums.shape)


def with_error_bar(
    estimate: Callable[..., np.ndarray], *measured: tuple[np.ndarray, np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """A function of measured arrays, and its standard error.

    Each measured number is moved up and down by a whole standard error, and the changes are added in
    quadrature. Unlike a derivative, that feels a kink such as a clipped root.

    Args:
        estimate: Takes one `(..., noise factors)` array for each of `measured`, and returns `(...)`.
        measured: Pairs of values and their independent standard errors.
    """
    inputs = [values for values, _ in measured]
    result = estimate(*inputs)
    variance = np.zeros_like(result)
    for argument, (values, stds) in enumerate(measured):
        for one_factor in np.eye(values.shape[-1]):
            for sign in (-1, 1):
                moved = list(inputs)
                moved[argument] = values + sign * one_factor * stds
                variance += (estimate(*moved) - result) ** 2 / 2
    return result, np.sqrt(variance)


def stacked(results: Sequence[PubResult]) -> tuple[np.ndarray, np.ndarray]:
    """The `evs` and the `stds` of results of one shape, along a new last axis."""
    values = np.stack([result.data.evs for result in results], axis=-1)
    stds = np.stack([result.data.stds for result in results], axis=-1)
    return values, stds


def pub_result(metadata: dict[str, Any], *, evs: np.ndarray, **fields: np.ndarray) -> EstimatorPubResult:
    """A result whose fields have the shape of `evs`, and perhaps one more axis."""
    arrays = {name: np.asarray(values) for name, values in fields.items()}
    return EstimatorPubResult(DataBin(shape=np.shape(evs), evs=np.asarray(evs), **arrays), metadata)
