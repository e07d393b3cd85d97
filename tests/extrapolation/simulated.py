"""Curves with known ideal values, made without any of the package's models."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, eye_array
from scipy.stats import ortho_group

from qiskit_gezne.extrapolation import Curves

FACTORS = np.array([1.0, 3.0, 5.0])


def damped_rotations(rng, rate, factors=FACTORS, terms=12, periods=8):
    """Ideal values (terms,) and exact curves (terms, factors) of a vector that is rotated and damped.

    This is a periodic circuit under Pauli noise in miniature: each component fades at its own rate.
    """
    rotation, rates = ortho_group.rvs(16, random_state=rng), rng.uniform(0.2, 1.8, 16) * rate / periods
    vectors = np.zeros((len(factors) + 1, 16))
    vectors[:, 0] = 1
    for _ in range(periods):
        vectors = vectors @ rotation * np.exp(-np.outer([0, *factors], rates))
    return vectors[0, :terms], vectors[1:, :terms].T


def curves_of(values, stds, weights=None, factors=FACTORS, **fields):
    """``Curves`` whose sums are the terms themselves, unless ``weights`` says otherwise."""
    values = np.asarray(values, dtype=float)
    return Curves(
        noise_factors=np.asarray(factors, dtype=float),
        values=values,
        stds=np.broadcast_to(stds, values.shape),
        weights=csr_array(eye_array(len(values)) if weights is None else np.asarray(weights, dtype=float)),
        **fields,
    )


def with_reference(curves, rng, rate, *, miss=0.0, terms=8, std=0.03):
    """These curves with a reference whose terms decay at about ``rate``, and start ``miss`` too high."""
    known, factors = rng.choice([-1.0, 1.0], terms), curves.noise_factors
    exact = (1 + miss) * known[:, None] * np.exp(-rate * rng.lognormal(0, 0.1, (terms, 1)) * factors)
    expected = None if curves.expected_rates is None else np.full(terms, np.median(curves.expected_rates))
    reference = curves_of(rng.normal(exact, std), std, factors=factors, known=known, expected_rates=expected)
    return replace(curves, reference=reference)
