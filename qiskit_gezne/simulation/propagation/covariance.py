"""How terms that are read from the same shots vary together.

Carrying back the product of every pair would cost many times more than the values. Instead, with P(0) the
term P carried back to the start,

    <PQ> ≈ <0| P(0) Q(0) |0> exp(K),

where K undoes the damping by errors that flip both terms, and so leave their product alone. That is exact
without noise and for Clifford circuits. Otherwise it takes the strings of P and Q to be independent.
"""

from __future__ import annotations

from threading import Event
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.special import ndtr
from scipy.stats import binom

from ..stopping import check_stop
from .blocks import Blocks
from .strings import Strings

_THRESHOLD, _STRINGS_PER_TERM, _FEWEST_STRINGS = 2.0**-9, 1000, 50_000
_LEAST_FIDELITY, _LEAST_SQUARE = 0.25, 1e-20


class Overlaps(NamedTuple):
    """`quantum` is <0| P(0) Q(0) |0> - <P><Q> for each pair of terms, and `shared` is K."""

    quantum: np.ndarray
    shared: np.ndarray

    def correlations(self, means: np.ndarray) -> np.ndarray:
        """The correlation matrix of one shot's signs, which have these means."""
        products = np.outer(means, means)
        damped, own = self.quantum + products, self.shared.diagonal().astype(float).clip(1e-12)
        # P·P is the identity, so K can give a term back no more than it has lost.
        allowed = np.sqrt(np.minimum(own, -np.log(damped.diagonal().clip(_LEAST_SQUARE, 1))))
        alignments = (self.shared / np.sqrt(np.outer(own, own))).clip(-1, 1)
        covariances = damped * np.exp(alignments * np.outer(allowed, allowed)) - products
        spreads = np.sqrt(np.maximum(covariances.diagonal(), 1 - means**2).clip(1e-12))
        correlations = (covariances / np.outer(spreads, spreads)).clip(-1, 1)
        np.fill_diagonal(correlations, 1)
        return correlations


def overlaps(blocks: Blocks, paulis: np.ndarray, stop: Event | None = None) -> Overlaps:
    """For `(terms, wires)` Pauli codes that commute. Only each term's largest strings are followed."""
    count, threshold = len(paulis), _THRESHOLD
    strings, shared = Strings(paulis), np.zeros((count, count))
    most = int(np.clip(_STRINGS_PER_TERM * count, _FEWEST_STRINGS, 10 * _FEWEST_STRINGS))
    norms = np.ones(count)
    for block in blocks.backward if count > 1 else ():
        if not (found := strings.on(block.wires)):
            continue
        check_stop(stop)
        places, codes = found
        size = len(block.matrix)
        cells = strings.owners[places] * size + codes
        held = np.bincount(cells, strings.weights[places] ** 2, count * size).reshape(count, size)
        met = np.flatnonzero(held.any(axis=1))
        norms = np.maximum(norms, held.sum(axis=1))
        shares, fidelities = held[met] / norms[met, None], np.einsum("cd,cd->c", block.matrix, block.matrix)
        shared[met[:, None], met] += shares @ _shared_rates(fidelities) @ shares.T
        norms[met] = (norms[met] + held[met] @ (fidelities - 1)).clip(1e-100)
        strings.apply(block, places, codes, threshold)
        if strings.size > most:
            threshold *= 1.5
            strings.keep(np.flatnonzero(abs(strings.weights) > threshold))
    states, amplitudes = strings.images_of_zero()
    other = states >= 0
    vectors = csr_array(
        (amplitudes[other], (strings.owners[other], states[other])), shape=(count, max(strings.size, 1))
    )
    return Overlaps((vectors @ vectors.conj().T).real.astype(np.float32).toarray(), shared.astype(np.float32))


def _shared_rates(squared_fidelities: np.ndarray) -> np.ndarray:
    """For two Paulis on a block, by how much their decays exceed that of their product."""
    rates, codes = (
        -np.log(squared_fidelities.clip(_LEAST_FIDELITY**2, 1)) / 2,
        np.arange(len(squared_fidelities)),
    )
    return rates + rates[:, None] - rates[codes ^ codes[:, None]]


def draw_means(
    means: np.ndarray, correlations: np.ndarray, shots: int, rng: np.random.Generator
) -> np.ndarray:
    """Each term's mean over this many shots: binomial, and tied to the others by a Gaussian copula."""
    try:
        root = np.linalg.cholesky(correlations + 1e-5 * np.eye(len(means)))
    except np.linalg.LinAlgError:  # the approximation can stray slightly from a true covariance
        sizes, axes = np.linalg.eigh(correlations)
        root = axes * np.sqrt(sizes.clip(0))
    normals = root @ rng.standard_normal(len(means)) / np.linalg.norm(root, axis=1)
    return 2 * binom.ppf(ndtr(normals), shots, (1 + means.clip(-1, 1)) / 2) / shots - 1
