"""Shots go to the bases that need them, and no observable loses much in any state."""

from itertools import product

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator

from qiskit_gezne import EstimatorV2
from tests.common import assert_within, estimate, ideal, ising, laid_out, zne_of
from tests.sent import planned_work

BACKEND = GenericBackendV2(3, ["rz", "sx", "x", "cz"], seed=1)
LABELS = ["".join(each) for each in product("ZXY", repeat=3)]
NO_REFERENCE = {"resilience": {"zne": {"reference": False}}}


def lopsided(circuit, others=()):
    """One term per basis: a large one, two middling ones and many small ones."""
    weights = np.r_[1, 0.3, 0.3, np.full(24, 0.02)]
    return laid_out(
        circuit, [SparsePauliOp(LABELS, weights), *others], BACKEND, initial_layout=range(3)
    ), weights


def draws_by_term(pub, options=NO_REFERENCE, backend=BACKEND):
    plan = planned_work(backend, pub, options).plan.pubs[0]
    draws = np.bincount(plan.rows.terms, plan.draws.by_row(len(plan.rows)).sum(axis=0))
    labels = ["".join("IXZY"[code] for code in row[::-1]) for row in plan.paulis[plan.sums.kinds]]
    return draws[[labels.index(label) for label in LABELS]]


def test_the_total_stays_and_the_large_terms_get_more():
    pub, weights = lopsided(ising(3, 8))
    draws = draws_by_term(pub)
    assert draws.sum() == 96 * 27
    assert np.sqrt(weights**2 @ (96 / draws) / (weights**2).sum()) < 0.6


def test_without_noise_no_basis_is_cut_by_much_for_a_term_that_may_be_certain():
    circuit = QuantumCircuit(3)
    circuit.cz(0, 1)
    observable = SparsePauliOp(LABELS, np.r_[1, np.full(26, 0.02)])
    draws = draws_by_term((circuit, observable), backend=AerSimulator())
    assert draws[0] > 2 * 96
    assert np.sqrt(96 / draws.min()) < 1.1


def test_a_small_term_that_is_also_an_observable_is_not_cut_by_much():
    assert np.sqrt(96 / draws_by_term(lopsided(ising(3, 30), [LABELS[-1]])[0])[-1]) < 1.1


def test_like_observables_and_explicit_factors_keep_equal_counts():
    assert set(draws_by_term(laid_out(ising(3, 8), LABELS, BACKEND, initial_layout=range(3)))) == {96}
    explicit = {"resilience": {"zne": {"noise_factors": (1, 3, 5)}}}
    assert set(draws_by_term(lopsided(ising(3, 8))[0], explicit)) == {96}


@pytest.mark.parametrize("method", ["density_matrix", "pauli_propagation"])
def test_the_error_bar_shrinks_and_holds(method):
    pub, _ = lopsided(ising(3, 4))
    result = estimate(BACKEND, pub, 1 / 40, simulator={"method": method})
    factors = zne_of(result)["noise_factors"]
    exact, equal = (estimate(BACKEND, pub, each, {"noise_factors": factors}).data for each in (0, 1 / 40))
    assert_within(result.data.evs_noise_factors, result.data.stds_noise_factors, exact.evs_noise_factors)
    assert_within(result.data.evs, result.data.stds, ideal(*pub))
    assert result.data.ensemble_stds_noise_factors[0, 0] < 0.6 * equal.ensemble_stds_noise_factors[0, 0]
    plan = EstimatorV2(BACKEND).plan([pub], precision=1 / 40).pubs[0]
    assert (plan.bases, list(plan.shots)) == (27, zne_of(result)["shots"])


def test_no_state_makes_an_observable_a_tenth_worse():
    """Single-qubit axes, so that there are no correlations: the large terms cannot all be certain."""
    circuit, weights = QuantumCircuit(3), np.array([1, 0.9, 0.01])
    circuit.cz(0, 1)
    pub = laid_out(circuit, [SparsePauliOp(["IIX", "IIZ", "IIY"], weights)], BACKEND, initial_layout=range(3))
    plan = planned_work(BACKEND, pub, NO_REFERENCE).plan.pubs[0]
    draws = np.bincount(plan.rows.terms, plan.draws.by_row(len(plan.rows)).sum(axis=0))
    assert draws.min() < 96 / 2
    directions = np.random.default_rng(1).normal(size=(1000, 3))
    variances = (
        1 - directions**2 / (directions**2).sum(axis=1, keepdims=True)
    ) * plan.sums.weights.toarray() ** 2
    assert np.sqrt(variances @ (96 / draws) / variances.sum(axis=1)).max() < 1.1
