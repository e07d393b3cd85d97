"""Curves with known ideal values, made without any of the package's models."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, eye_array
from scipy.stats import ortho_group

from qiskit_gezne.extrapolation import fit_together
from qiskit_gezne.records.curves import Curves, Traits
from qiskit_gezne.records.terms import Sums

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


def curves_of(values, stds, weights=None, factors=FACTORS, kinds=None, bindings=None, **fields):
    """``Curves`` whose sums are the terms themselves, unless ``weights`` says otherwise."""
    values = np.asarray(values, dtype=float)
    count = len(values)
    weights = csr_array(eye_array(count) if weights is None else np.asarray(weights, dtype=float))
    kinds = np.arange(count) if kinds is None else kinds
    traits = {name: fields.pop(name) for name in Traits.__annotations__ if name in fields}
    stds = np.broadcast_to(stds, values.shape)
    with np.errstate(divide="ignore"):
        shots = (
            np.nan_to_num(1 / np.nanmean(stds, axis=0) ** 2, posinf=0) if count else np.zeros(len(factors))
        )
    sum_stds = np.sqrt(weights.power(2) @ stds**2)
    return Curves(
        noise_factors=tuple(map(float, factors)),
        shots=tuple(np.round(shots).astype(int).tolist()),
        sums=Sums.of_terms(weights, kinds, np.zeros(count, dtype=int) if bindings is None else bindings),
        values=values,
        stds=stds,
        traits=Traits(**traits),
        **{"sum_stds": sum_stds, "sum_shot_stds": sum_stds} | fields,
    )


def fit_curves(curves, model="gaussian_exponential", points=(), **options):
    return fit_together([curves], model, points=[points], **options)[0]


def with_reference(curves, rng, rate, *, miss=0.0, terms=8, std=0.03):
    """These curves with a reference whose terms decay at about ``rate``, and start ``miss`` too high."""
    known, factors = np.resize([1.0, -1.0], terms), curves.factors
    exact = (1 + miss) * known[:, None] * np.exp(-rate * rng.lognormal(0, 0.1, (terms, 1)) * factors)
    rates = curves.traits.expected_rates
    expected = None if rates is None else np.full(terms, np.median(rates))
    reference = curves_of(rng.normal(exact, std), std, factors=factors, known=known, expected_rates=expected)
    return replace(curves, reference=reference)


def rms(array):
    return np.sqrt(np.mean(np.square(array)))
