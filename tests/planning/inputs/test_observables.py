import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.circuit import Parameter
from qiskit.quantum_info import Pauli, SparseObservable, SparsePauliOp, Statevector
from qiskit_aer import AerSimulator

from qiskit_gezne import EstimatorV2, InputError
from qiskit_gezne.planning.inputs.observables import coerce_observables
from tests.common import bell, estimate, ising, laid_out, zne_of


@pytest.mark.parametrize("scale", [1e-9, 4.4e-18, 1e-60, 1e12])
@pytest.mark.parametrize("model", ["gaussian_exponential", "exponential"])
def test_a_change_of_units_only_scales_the_result(manila, scale, model):
    energy = SparsePauliOp(["II", "ZI", "ZZ"], [0.3, -0.7, 1.1])
    circuit, (energy,) = laid_out(ising(2, 3), [energy], manila)
    one, scaled = (
        estimate(manila, (circuit, unit * energy), 0.03, zne={"extrapolator": model}) for unit in (1, scale)
    )
    for name in ("evs", "stds", "evs_noise_factors", "stds_noise_factors"):
        np.testing.assert_allclose(scaled.data[name] / scale, one.data[name], rtol=1e-6)
    assert zne_of(scaled)["diagnoses"] == zne_of(one)["diagnoses"]


def test_every_form_keeps_its_small_terms():
    forms = [
        {"ZZ": 1e-10},
        {Pauli("-YY"): 1e-10},
        SparseObservable.from_list([("00", 2e-10)]),
        SparsePauliOp(["ZI", "XX"], [1, 1e-10]),
        SparsePauliOp(["ZZ", "ZZ", "XX"], [1, -1, 1e-10]),
    ]
    values = estimate(AerSimulator(), (bell(), forms), 0, resilience_level=0).data.evs
    np.testing.assert_allclose(values, 1e-10, rtol=1e-4)


def test_round_off_costs_no_basis_and_is_not_called_imaginary():
    dusty = SparsePauliOp(["ZZ", "XX", "XX", "XX", "YY"], [1 + 1e-13j, 0.1, 0.2, -0.3, 1e-11j])
    estimator = EstimatorV2(AerSimulator())
    assert estimator.plan([(bell(), dusty)]).total_shots == estimator.plan([(bell(), "ZZ")]).total_shots
    assert estimate(AerSimulator(), (bell(), dusty), 0).data.evs == pytest.approx(
        Statevector(bell()).expectation_value(dusty).real
    )


@pytest.mark.parametrize(
    "observable, error, message",
    [
        (SparsePauliOp("ZZ", 1e-20j), InputError, "Hermitian"),
        (SparsePauliOp(["ZZ"], np.array([Parameter("c")])), InputError, "'c' is unbound"),
        (SparsePauliOp(["ZZ", "XX"], [1, np.nan]), InputError, "finite"),
        ("-ZZ", InputError, "not signs"),
        ("zz", InputError, "'zz' cannot be read"),
        ([("ZZ", 1.0)], TypeError, "from_list"),
        (["ZZ", "Z"], InputError, "circuit's 2 qubits, but has 1"),
    ],
)
def test_refusals_name_the_cause(observable, error, message):
    with pytest.raises(error, match=message):
        estimate(AerSimulator(), (bell(), observable))


@settings(max_examples=100, derandomize=True, deadline=None, database=None)
@given(
    st.lists(st.tuples(st.text("IXYZ", min_size=2, max_size=2), st.integers(-3, 3)), min_size=1, max_size=6),
    st.integers(-200, 200),
)
def test_coercion_keeps_the_operator_at_any_scale(terms, exponent):
    operator, unit = SparsePauliOp.from_list(terms), 10.0**exponent
    array, is_zero = coerce_observables(unit * operator, 2)
    assert is_zero == (not operator.to_matrix().any())
    if not is_zero:
        kept = SparsePauliOp.from_sparse_observable(array.sparse_observables_array().item())
        np.testing.assert_allclose(kept.to_matrix() / unit, operator.to_matrix(), atol=1e-12)
