"""Results of the methods that extrapolate along a measured or reported amount of noise."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from qiskit.primitives import DataBin
from qiskit_ibm_runtime.results import EstimatorPubResult

from ..planning.inputs.pubs import Pub
from ..planning.inputs.terms import split_into_terms


def constants(pub: Pub) -> np.ndarray:
    """Each value's identity term, which noise leaves alone, in the pub's shape."""
    sums = split_into_terms(pub)[2]
    return sums.constants.reshape(sums.shape)


def with_error_bar(
    estimate: Callable[..., np.ndarray], *measured: tuple[np.ndarray, np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """`estimate` of independent `(values, stds)` with noise factors on their last axis, and its std.

    Each input moves by a whole standard error, so that a kink such as a clipped root is felt.
    """
    values = [each for each, _ in measured]
    result = estimate(*values)
    variance = np.zeros_like(result)
    for which, (centre, stds) in enumerate(measured):
        for unit in np.eye(centre.shape[-1]):
            for sign in (-1, 1):
                moved = [*values[:which], centre + sign * unit * stds, *values[which + 1 :]]
                variance += (estimate(*moved) - result) ** 2 / 2
    return result, np.sqrt(variance)


def pub_result(metadata: dict[str, Any], *, evs: np.ndarray, **fields: np.ndarray) -> EstimatorPubResult:
    """A result whose fields have the shape of `evs`, and perhaps one more axis."""
    shape = np.shape(evs)
    arrays = {name: np.asarray(each) for name, each in ({"evs": evs} | fields).items()}
    return EstimatorPubResult(DataBin(shape=shape, **arrays), metadata)
