"""A reference has the user's pulses, values that Statevector confirms, and a twelfth of the shots."""

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import efficient_su2
from qiskit.circuit.random import random_circuit
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Pauli, Statevector
from qiskit_aer import AerSimulator

from qiskit_gezne import EstimatorV2, refit
from qiskit_gezne.circuits.tape import CircuitWriter
from tests.common import estimate, ising, local_terms, zne_of
from tests.sent import planned_work


def ghz():
    circuit = QuantumCircuit(4)
    circuit.h(0)
    circuit.cx(range(3), range(1, 4))
    return circuit


def bound(circuit):
    return circuit.assign_parameters(np.random.default_rng(1).uniform(-3, 3, circuit.num_parameters))


CIRCUITS = {
    "small angles": ising(4, 3),
    "large angles": ising(4, 3, 1.2, 0.9),
    "ansatz": bound(efficient_su2(4, reps=3)),
    "random": random_circuit(4, 6, max_operands=2, seed=3),
    "ghz": ghz(),
}
BASES = {"cz": ["cz"], "ecr": ["ecr"], "cx": ["cx"], "fractional": ["cz", "rzz", "rx"]}


def device_and_pub(circuit, basis="cz", labels=("Z", "ZZ")):
    backend = GenericBackendV2(4, ["rz", "sx", "x", *BASES[basis]], seed=1)
    isa = transpile(circuit, backend, optimization_level=1, initial_layout=range(4), seed_transpiler=1)
    return backend, (isa, local_terms(4, labels))


def pulses(experiment):
    tape = experiment.folded(2, 0)
    return [(op.name, op.qubits) for op in map(tape.table.__getitem__, tape.ops) if op.name != "rz"]


@pytest.mark.parametrize("basis", BASES)
@pytest.mark.parametrize("name", CIRCUITS)
def test_known_values_and_pulses(name, basis):
    work = planned_work(*device_and_pub(CIRCUITS[name], basis))
    (host, twin, *_), reference = work.experiments, work.plan.pubs[1]
    assert reference.reference_of == 0 and len(reference.known)
    state = Statevector(
        CircuitWriter(twin.circuit.tape.table, twin.circuit.template).write(twin.circuit.tape.ops)
    )
    paulis = [Pauli((codes >> 1, codes & 1)) for codes in reference.paulis]
    values = [state.expectation_value(each, twin.draws.qubits.tolist()).real for each in paulis]
    np.testing.assert_allclose(values, reference.known, atol=1e-9)
    if basis != "fractional":  # where an rzz that has become Clifford is undone in other frames
        assert pulses(twin) == pulses(host)


@pytest.mark.parametrize("name", ["large angles", "ansatz"])
def test_large_angles_still_give_terms_as_narrow_as_the_users(name):
    reference = planned_work(*device_and_pub(CIRCUITS[name])).plan.pubs[1]
    assert len(reference.known) == 7
    assert np.count_nonzero(reference.paulis, axis=1).max() == 2


@pytest.mark.parametrize(("labels", "bindings"), [(("Z",), 1), (("X", "Y", "Z"), 1), (("Z", "X"), 40)])
@pytest.mark.parametrize("factors", ["auto", (1, 3, 5)])
def test_the_total_of_shots_stays(labels, bindings, factors):
    backend, (isa, terms) = device_and_pub(ising(4, 2, Parameter("field")), labels=labels)
    pub = isa, [[each] for each in terms], np.linspace(0, 1, bindings)[:, None]
    without, with_one = (
        EstimatorV2(backend, {"resilience": {"zne": {"reference": on, "noise_factors": factors}}}).plan([pub])
        for on in (False, True)
    )
    own, other = (plan.total_shots - plan.calibration_shots for plan in (with_one, without))
    assert 0.995 * other < own <= other
    assert 11 / 12 <= sum(with_one.pubs[0].shots) / sum(without.pubs[0].shots) < 1


def test_it_is_on_with_automatic_factors_only_and_is_no_pub_of_the_result():
    backend, pub = device_and_pub(CIRCUITS["small angles"])
    result = EstimatorV2(backend, {"seed": 1}).run([pub, pub]).result()
    assert [zne_of(each)["reference"]["shots"] for each in result] == [1024, 1024]
    for zne in ({"noise_factors": (1, 3)}, {"reference": False}):
        assert zne_of(estimate(backend, pub, None, zne))["reference"] is None


def test_a_reference_that_is_asked_for_and_impossible_is_named():
    backend, (isa, terms) = device_and_pub(CIRCUITS["small angles"])
    with pytest.warns(UserWarning, match="reference: a pub gets none.*too few shots"):
        estimate(backend, (isa, terms), 0, {"reference": True})
    isa.reset(0)
    with pytest.warns(UserWarning, match="reference: a pub gets none.*has a reset"):
        estimate(backend, (isa, terms), None, {"reference": True})


def test_a_delay_keeps_the_length_that_the_pub_binds():
    circuit = QuantumCircuit(1)
    circuit.x(0)
    circuit.delay(Parameter("wait"), 0, "us")
    result = estimate(AerSimulator(), (circuit, "Z", [[1], [50]]))
    np.testing.assert_allclose(result.data.evs, -1, atol=0.01)
    assert zne_of(result)["reference"]["terms"] == 1


def parity_with_wrong_starts(manila, error, **options):
    circuit = QuantumCircuit(5)
    circuit.sx(range(4))
    circuit.rz(np.pi + 0.3, range(4))
    circuit.sx(range(4))
    circuit.cx([0, 1, 2], [1, 2, 3])
    simulator = {"scheduled_device": {"enable": True, "preparation_error": error}}
    return EstimatorV2(manila, {"simulator": simulator} | options).run([(circuit, "IZIII")]).result()


def test_a_missed_reference_is_flagged_under_any_model(manila):
    uncorrected = {"preparation_mitigation": False}
    result = parity_with_wrong_starts(manila, 0.05, seed=1, default_shots=50_000, resilience=uncorrected)
    for each in (result, refit(result, "exponential")):
        assert zne_of(each[0])["diagnoses"] == "reference_missed"
