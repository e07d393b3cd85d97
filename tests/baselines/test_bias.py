import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import efficient_su2
from qiskit.quantum_info import Clifford, Pauli, SparsePauliOp, StabilizerState
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_ibm_runtime.fake_provider import FakeFractionalBackend

from qiskit_gezne import EstimatorV2
from qiskit_gezne.baselines import bias_from_cliffords, bias_from_purity, bias_from_references
from qiskit_gezne.baselines.cliffords import clifford_references
from qiskit_gezne.baselines.estimators import folding_estimator, prepare
from qiskit_gezne.circuits.native import NativeGates
from qiskit_gezne.planning.inputs.pubs import coerce_pubs

from .devices import OBSERVABLE, depolarising, ideal, layers

FORWARD, BACKWARD, GATES = 0.94, 0.99, 3
# y(k) = ideal · (f^((k + 1)/2) · b^((k − 1)/2))^gates, which at k = 0 leaves (f/b)^(gates/2).
FACTOR = (BACKWARD / FORWARD) ** (GATES / 2)


def options(**zne):
    return {"seed": 1, "resilience": {"zne": {"extrapolator": "exponential", "noise_factors": (1, 3)} | zne}}


@pytest.fixture(scope="module")
def lopsided():
    """A simulator on which cs is noisier than its inverse."""
    model = NoiseModel(["rz", "sx", "x", "cs", "csdg"])
    model.add_all_qubit_quantum_error(depolarizing_error(1 - FORWARD, 2), "cs")
    model.add_all_qubit_quantum_error(depolarizing_error(1 - BACKWARD, 2), "csdg")
    return AerSimulator(noise_model=model)


def controlled_phases(angle):
    circuit = QuantumCircuit(2)
    for _ in range(GATES):
        circuit.sx([0, 1]), circuit.rz(angle, 0), circuit.cs(0, 1)
    return circuit


def test_references_give_the_closed_form_and_it_removes_the_bias(lopsided):
    references = [controlled_phases(angle) for angle in (0.2, 1.5)]
    pubs, known = [(each, OBSERVABLE) for each in references], [ideal(each) for each in references]
    bias = bias_from_references(pubs, lopsided, options(bias_factor=2), ideal_values=known, precision=0)
    assert (bias.value, bias.std, bias.total_shots) == pytest.approx((FACTOR, 0, 0), abs=1e-6)

    circuit, estimator = controlled_phases(0.8), EstimatorV2(lopsided, options(bias_factor=bias.value))
    value = estimator.run([(circuit, OBSERVABLE)], precision=0).result()[0].data.evs
    assert value == pytest.approx(ideal(circuit), abs=1e-6)


def test_purity_gives_the_closed_form(lopsided):
    pub = (controlled_phases(Parameter("t")), "ZZ", [0.3, 0.9])
    assert bias_from_purity([pub], lopsided, options(), precision=0).value == pytest.approx(FACTOR, abs=1e-6)


def test_cliffords_learn_what_a_straight_line_leaves():
    kept = 0.95**3
    pub, linear = (layers(3, Parameter("t")), OBSERVABLE, [0.3, 0.9]), options(extrapolator="linear")
    bias = bias_from_cliffords([pub], depolarising(0.05), linear, precision=0)
    assert bias.value == pytest.approx(2 / (3 * kept - kept**3))


def test_cliffords_see_an_overshoot_under_the_default_model():
    model, circuit = NoiseModel(["rz", "sx", "x", "s", "sdg"]), QuantumCircuit(1)
    model.add_all_qubit_quantum_error(depolarizing_error(0.01, 1), "s")
    model.add_all_qubit_quantum_error(depolarizing_error(0.06, 1), "sdg")
    circuit.sx(0), circuit.s(0)
    bias = bias_from_cliffords([(circuit, "X")], AerSimulator(noise_model=model), {"seed": 1}, precision=0)
    assert bias.value == pytest.approx((0.94 / 0.99) ** 0.5)


def test_sampled_cliffords_count_their_shots_and_cover_the_truth():
    given = options() | {"default_shots": 1024}
    given["resilience"]["measure_mitigation"] = False
    bias = bias_from_cliffords([(layers(), "ZZ")], depolarising(0.05), given, references=5)
    assert bias.total_shots == 5 * 2 * 1024
    assert abs(bias.value - 1) < 3 * bias.std < 0.1


def test_references_that_disagree_widen_the_error_bar():
    pubs = [(layers(), "ZZ")] * 2
    known = [ideal(layers(), Pauli("ZZ")) * each for each in (0.9, 1.1)]
    bias = bias_from_references(pubs, AerSimulator(), options(), ideal_values=known, precision=0)
    assert bias.std == pytest.approx(0.1, rel=0.05)


def references(circuit, observable, backend):
    values = np.random.default_rng(1).uniform(0, 1.5, circuit.num_parameters)
    (pub,) = coerce_pubs([(circuit, observable, values)], None)
    prepared = prepare(folding_estimator(backend, None), pub)
    native = NativeGates(prepared.tape.table, None if isinstance(backend, AerSimulator) else backend.target)
    return list(clifford_references(pub, prepared, native, 4, np.random.default_rng(1)))


def test_wide_references_keep_the_gates_and_have_the_stated_value():
    circuit = transpile(efficient_su2(30, reps=2), basis_gates=["rz", "sx", "cx"], optimization_level=1)
    observable = SparsePauliOp.from_sparse_list([("XY", [3, 20], 1), ("Z", [11], -1)], 30)
    found = references(circuit, observable, AerSimulator())
    for reference, term, value in found:
        pauli = SparsePauliOp.from_sparse_observable(term).paulis[0]
        assert pauli in observable.paulis
        assert StabilizerState(Clifford(reference)).expectation_value(pauli) == value != 0
        counts = reference.count_ops()
        assert counts["cx"] == circuit.count_ops()["cx"]
        assert 0 <= counts["sx"] + counts.get("h", 0) - circuit.count_ops()["sx"] <= 30
    assert found[0][0] != found[1][0]


def test_fractional_gates_stay_in_the_range_of_the_device():
    circuit = QuantumCircuit(2)
    for angle in (0.3, 1.4, np.pi / 2):
        circuit.rx(0.7, [0, 1]), circuit.rzz(angle, 0, 1)
    for reference, term, value in references(circuit, "ZY", FakeFractionalBackend()):
        assert {each.params[0] for each in reference.data if each.name == "rzz"} <= {0, np.pi / 2}
        assert ideal(reference, SparsePauliOp.from_sparse_observable(term)) == pytest.approx(value)


@pytest.mark.parametrize(
    ("known", "message"),
    [([], "one array per pub"), (0.5, "one array per pub"), ([3.0], "identity term"), ([np.nan], "finite")],
)
def test_useless_ideal_values_are_refused(known, message):
    with pytest.raises(ValueError, match=message):
        bias_from_references([(layers(), OBSERVABLE)], AerSimulator(), ideal_values=known)


def test_other_refusals(lopsided):
    pubs = [(layers(), "ZZ")]
    with pytest.raises(ValueError, match="they keep -1"):
        bias_from_references(pubs, AerSimulator(), ideal_values=[-ideal(layers(), Pauli("ZZ"))], precision=0)
    with pytest.raises(ValueError, match="got 0"):
        bias_from_cliffords(pubs, AerSimulator(), references=0)
    with pytest.raises(ValueError, match="other than the identity"):
        bias_from_cliffords([(layers(), "II")], AerSimulator())
    with pytest.raises(ValueError, match="'cs' on qubits"):
        bias_from_cliffords([(controlled_phases(0.3), "ZZ")], lopsided)
