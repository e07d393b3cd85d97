"""A pub's measurements and traits, in the form that a fit takes."""

from __future__ import annotations

from hashlib import blake2b
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ..extrapolation import Curves
from .measured import Measured

_LEAST_SHARE = 0.01  # of a light cone; leaving out its fringe keeps the fit quick


def complete_terms(measured: Measured) -> np.ndarray:
    """Which terms have bits at every noise factor."""
    return np.isfinite(measured.values).all(axis=1)


def curves_of(measured: Measured) -> Curves:
    """The complete terms, with the columns of equal noise factors pooled."""
    sums, rates, complete = measured.sums, measured.expected_rates, complete_terms(measured)
    factors, columns = np.unique(measured.noise_factors, return_inverse=True)
    pooling = np.eye(len(factors))[columns] * np.maximum(measured.shots, 1)[:, None]
    pooling /= pooling.sum(axis=0)
    kinds = sums.kinds[complete]
    reference = measured.reference and curves_of(measured.reference)
    return Curves(
        noise_factors=factors,
        values=measured.values[complete] @ pooling,
        stds=np.sqrt(measured.stds[complete] ** 2 @ pooling**2),
        weights=sums.weights if complete.all() else sums.weights[:, np.flatnonzero(complete)],
        sum_stds=np.sqrt(measured.sum_stds**2 @ pooling**2),
        experiments=sums.bindings[complete],
        expected_rates=None if rates is None else rates[complete],
        rates_guessed=measured.rates_guessed,
        amplified=len(factors) > 1,
        reference=reference if reference and reference.amplified and len(reference.values) else None,
        known=None if measured.known is None else measured.known[complete],
        scale_variances=(measured.replicas.astype(float) ** 2).sum(axis=1)[kinds],
        **described(measured.traits or {}, kinds),
    )


def described(traits: dict[str, np.ndarray], kinds: np.ndarray) -> dict[str, Any]:
    """The fields of `Curves` that say which terms are alike, for terms of these kinds."""
    fields: dict[str, Any] = {"kinds": kinds}
    if "paulis" in traits and len(kinds):
        paulis, qubits = traits["paulis"], traits["qubits"].astype(np.int64)
        letters = np.stack([(paulis == code).sum(axis=1) for code in (1, 2, 3)], axis=1)
        fields["kinds"] = np.array([_name((4 * qubits + row)[row > 0]) for row in paulis])[kinds]
        fields["patterns"] = (letters @ (1 << 20) ** np.arange(3, dtype=np.int64))[kinds]
        fields["supports"] = _shares(paulis > 0, qubits)[kinds]
        if "start_weights" in traits:
            fields["growths"] = (traits["start_weights"] - np.count_nonzero(paulis, axis=1))[kinds]
    if "cones" in traits and traits["cones"].size:
        fields["cones"] = _shares(traits["cones"], traits["cone_qubits"])[kinds]
    return fields


def _name(letters: np.ndarray) -> int:
    return int.from_bytes(blake2b(letters.tobytes(), digest_size=7).digest(), "little")


def _shares(amounts: np.ndarray, qubits: np.ndarray) -> csr_array:
    """Rows that add up to 1, with a column for each of the device's qubits."""
    kept = amounts * (amounts > _LEAST_SHARE * amounts.max(axis=1, keepdims=True))
    rows, columns = np.nonzero(kept)
    return csr_array(
        (kept[rows, columns] / kept.sum(axis=1)[rows], (rows, qubits[columns])),
        shape=(len(kept), qubits.max() + 1),
    )
