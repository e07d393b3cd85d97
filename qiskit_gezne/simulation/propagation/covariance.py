"""How terms that are read from the same shots vary together.

Carrying back the product of every pair would cost many times more than the values. Instead, with P(0) the
term P carried back to the start,

    <PQ> ≈ <0| P(0) Q(0) |0> exp(K),

where K undoes the damping by errors that flip both terms, and so leave their product alone. That is exact
without noise and for Clifford circuits. Otherwise it takes the strings of P and Q to be independent.
"""

from threading import Event
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.special import ndtr
from scipy.stats import binom

from ..stopping import check_stop
from .pauli_sums import FusedCircuit, PauliSums, SingleStrings

# Only each term's largest strings are followed. The threshold rises whenever they become too many.
_FIRST_THRESHOLD = 2.0**-9
_STRINGS_PER_TERM = 1000
_STRINGS_RANGE = (50_000, 500_000)
# A broken gate has a fidelity of zero, whose logarithm would swamp all else.
_LEAST_FIDELITY = 0.25


class Overlaps(NamedTuple):
    """The two `(terms, terms)` matrices from which covariances follow.

    Attributes:
        quantum: <0| P(0) Q(0) |0> - <P><Q> for each pair of terms.
        shared_decay: K for each pair.
    """

    quantum: np.ndarray
    shared_decay: np.ndarray

    def correlations(self, means: np.ndarray) -> np.ndarray:
        """The correlation matrix of one shot's signs, which have these means."""
        mean_products = np.outer(means, means)
        damped_products = self.quantum + mean_products
        # P·P is the identity, so K can give a term back no more than it has lost. K is rescaled to that.
        own_decay = self.shared_decay.diagonal().astype(float).clip(1e-12)
        lost = -np.log(damped_products.diagonal().clip(1e-20, 1))
        scales = np.sqrt(np.minimum(own_decay, lost))
        cosines = (self.shared_decay / np.sqrt(np.outer(own_decay, own_decay))).clip(-1, 1)
        covariances = damped_products * np.exp(cosines * np.outer(scales, scales)) - mean_products
        stds = np.sqrt(np.maximum(covariances.diagonal(), 1 - means**2).clip(1e-12))
        correlations = (covariances / np.outer(stds, stds)).clip(-1, 1)
        np.fill_diagonal(correlations, 1)
        return correlations


def overlaps(circuit: FusedCircuit, paulis: np.ndarray, stop: Event | None = None) -> Overlaps:
    """The overlaps of `(terms, wires)` Pauli codes that commute."""
    count = len(paulis)
    if count == 1:  # a term alone is correlated with nothing
        return Overlaps(np.zeros((1, 1), np.float32), np.zeros((1, 1), np.float32))
    carry_back = _carry_back_single_strings if circuit.is_clifford else _carry_back_sums
    sums, shared_decay = carry_back(circuit, paulis, stop)

    # Row P holds P(0)|0> without its part along |0>, which only gives <P><Q>.
    states, amplitudes = sums.images_of_zero()
    moved = states >= 0
    shape = (count, max(sums.size, 1))
    vectors = csr_array((amplitudes[moved], (sums.owners[moved], states[moved])), shape=shape)
    quantum = (vectors @ vectors.conj().T).real.astype(np.float32).toarray()
    return Overlaps(quantum, shared_decay.astype(np.float32))


def _carry_back_sums(
    circuit: FusedCircuit, paulis: np.ndarray, stop: Event | None
) -> tuple[PauliSums, np.ndarray]:
    """The terms at the circuit's start, and K.

    At each gate, a term's squared weight is divided among the Paulis on that gate's wires. K of two terms
    grows by the shared decay rate of each pair of those Paulis, weighted by their shares.
    """
    count = len(paulis)
    sums = PauliSums(paulis)
    threshold = _FIRST_THRESHOLD
    max_strings = int(np.clip(_STRINGS_PER_TERM * count, *_STRINGS_RANGE))
    shared_decay = np.zeros((count, count))
    squared_norms = np.ones(count)
    for gate in circuit.backward:
        selection = sums.acting_on(gate.wires)
        if selection is None:
            continue
        check_stop(stop)
        size = len(gate.matrix)
        entries = sums.owners[selection.slots] * size + selection.codes
        squares = np.bincount(entries, sums.weights[selection.slots] ** 2, count * size).reshape(count, size)
        touched = np.flatnonzero(squares.any(axis=1))
        squared_norms = np.maximum(squared_norms, squares.sum(axis=1))
        shares = squares[touched] / squared_norms[touched, None]
        squared_fidelities = np.einsum("cd,cd->c", gate.matrix, gate.matrix)
        shared_decay[touched[:, None], touched] += shares @ _shared_rates(squared_fidelities) @ shares.T
        damping = squares[touched] @ (squared_fidelities - 1)
        squared_norms[touched] = (squared_norms[touched] + damping).clip(1e-100)

        sums.apply(gate, selection, threshold)
        if sums.size > max_strings:
            threshold *= 1.5
            sums.keep(np.flatnonzero(abs(sums.weights) > threshold))
    return sums, shared_decay


def _carry_back_single_strings(
    circuit: FusedCircuit, paulis: np.ndarray, stop: Event | None
) -> tuple[PauliSums, np.ndarray]:
    """As `_carry_back_sums`, where each term has all its weight on one Pauli."""
    strings = SingleStrings(paulis)
    shared_decay = np.zeros((len(paulis), len(paulis)))
    for gate, codes in strings.carry_back(circuit):
        check_stop(stop)
        (touched,) = codes.nonzero()
        if len(touched):
            rates = _shared_rates(np.einsum("cd,cd->c", gate.matrix, gate.matrix))
            shared_decay[touched[:, None], touched] += rates[codes[touched, None], codes[touched]]
    sums = PauliSums(strings.paulis.T)
    sums.weights[:] = strings.weights
    return sums, shared_decay


def _shared_rates(squared_fidelities: np.ndarray) -> np.ndarray:
    """For each two Paulis on a gate's wires, by how much their decay rates exceed that of their product."""
    rates = -np.log(squared_fidelities.clip(_LEAST_FIDELITY**2, 1)) / 2
    codes = np.arange(len(squared_fidelities))
    return rates + rates[:, None] - rates[codes ^ codes[:, None]]


def draw_means(
    means: np.ndarray, correlations: np.ndarray, shots: int, batches: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Each term's mean over this many shots: binomial, and tied to the others by a Gaussian copula.

    Returns:
        The `(terms,)` means, and `(terms, batches)` further normal numbers of the same correlations.
    """
    try:
        root = np.linalg.cholesky(correlations + 1e-5 * np.eye(len(means)))
    except np.linalg.LinAlgError:  # the approximation can stray slightly from a true covariance
        eigenvalues, eigenvectors = np.linalg.eigh(correlations)
        root = eigenvectors * np.sqrt(eigenvalues.clip(0))
    root /= np.linalg.norm(root, axis=1, keepdims=True)
    normals = root @ rng.standard_normal(len(means))
    chances_of_plus = (1 + means.clip(-1, 1)) / 2
    pluses = binom.ppf(ndtr(normals), shots, chances_of_plus)
    return 2 * pluses / shots - 1, root @ rng.standard_normal((len(means), batches))
