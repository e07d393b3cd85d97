"""Our simulators against Aer's density matrix, over random noise models and gate sets."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit import Delay, Parameter
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.quantum_info import Kraus, random_quantum_channel, random_unitary
from qiskit_aer import AerSimulator, noise
from qiskit_aer.noise import NoiseModel
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_gezne import EstimatorV2
from tests.common import assert_within, bell, estimate, local_terms

WIDTH, GATES = 3, get_standard_gate_name_mapping()
TERMS = local_terms(WIDTH, ("X", "Y", "Z", "ZZ", "XY"))
SINGLES, PAIRS = (
    ("x", "h", "t", "rx", "ry", "u", "id", "reset", "delay"),
    ("cx", "cz", "ecr", "swap", "rzz", "cp"),
)
quick = settings(max_examples=30, deadline=None, derandomize=True, database=None, phases=[Phase.generate])
pytestmark = pytest.mark.filterwarnings("ignore:.*(noiseless|error on 'rz')")


@st.composite
def errors(draw, width):
    seed, size = draw(st.integers(0, 999)), draw(st.floats(0.01, 0.3))
    if width == 2 and draw(st.booleans()):
        return draw(plain_errors(1, seed, size)).expand(draw(plain_errors(1, seed + 1, size)))
    lindblad = noise.PauliLindbladError(["XY"[:width], "ZI"[:width]], [size, size / 3])
    return draw(st.just(lindblad) | plain_errors(width, seed, size))


def plain_errors(width, seed, size):
    made = [
        noise.depolarizing_error(size, width),
        noise.pauli_error([("YZ"[:width], size), ("I" * width, 1 - size)]),
        noise.mixed_unitary_error(
            [(random_unitary(2**width, seed).data, size), (np.eye(2**width), 1 - size)]
        ),
        noise.kraus_error(Kraus(random_quantum_channel(2**width, rank=2, seed=seed)).data),
    ]
    single = [
        noise.amplitude_damping_error(size, 0.2),
        noise.thermal_relaxation_error(2, 1, size),
        noise.reset_error(size),
    ]
    return st.sampled_from(made + single * (width == 1))


@st.composite
def noisy_circuits(draw):
    names = draw(st.lists(st.sampled_from(SINGLES), min_size=1, max_size=3, unique=True))
    names += draw(st.lists(st.sampled_from(PAIRS), min_size=1, max_size=2, unique=True))
    model = (
        NoiseModel.from_backend(FakeManilaV2(), readout_error=False, temperature=50)
        if draw(st.booleans())
        else NoiseModel()
    )
    model.add_basis_gates([name for name in names if name not in ("reset", "delay")])
    circuit, taken = QuantumCircuit(WIDTH), set()
    circuit.rz([0.3, 0.7, 1.1][draw(st.integers(0, 2))], range(WIDTH))
    circuit.sx(range(WIDTH))
    for name in draw(st.lists(st.sampled_from(names), min_size=3, max_size=10)):
        angles = [draw(st.floats(-3, 3)) for _ in GATES[name].params]
        gate = Delay(draw(st.integers(0, 10**5))) if name == "delay" else GATES[name].base_class(*angles)
        gate, qubits = gate.to_mutable(), draw(st.permutations(range(WIDTH)))[: gate.num_qubits]
        gate.label = draw(st.sampled_from([None, None, f"marked_{name}"]))
        circuit.append(gate, qubits)
        key, local = draw(st.sampled_from([name, gate.label or name])), draw(st.booleans())
        if local and (key, *qubits) not in taken:
            error = draw(errors(len(qubits)))
            composed = isinstance(error, noise.PauliLindbladError) and key in ("x", "id", "cx", "reset")
            model.add_quantum_error(
                error.to_quantum_error() if composed else error, key, qubits, warnings=False
            )
        elif not local and (key,) not in taken:
            model.add_all_qubit_quantum_error(draw(errors(len(qubits))), key, warnings=False)
        taken.add((key, *qubits) if local else (key,))
    return model, circuit


def by_aer(model, circuit, terms):
    circuit = circuit.copy()
    circuit.save_density_matrix()
    simulator = AerSimulator(method="density_matrix", noise_model=model, enable_truncation=False)
    state = simulator.run(circuit, shots=1).result().data()["density_matrix"]
    return np.array([state.expectation_value(term).real for term in terms])


@quick
@given(noisy_circuits())
def test_exact_values(case):
    model, circuit = case
    expected, backend = by_aer(model, circuit, TERMS), AerSimulator(noise_model=model)
    for method, tolerance in (("density_matrix", 1e-7), ("pauli_propagation", 5e-4)):
        found = estimate(backend, (circuit, TERMS), 0, resilience_level=0, simulator={"method": method})
        np.testing.assert_allclose(found.data.evs, expected, atol=tolerance)


@settings(quick, max_examples=8)
@given(noisy_circuits(), errors(1), st.floats(0, 0.2))
def test_shots_with_noisy_measurement(case, error, misread):
    (model, circuit), terms = case, local_terms(WIDTH, ("Z", "ZZ"))
    model.add_all_qubit_quantum_error(error, "measure")
    model.add_all_qubit_readout_error([[0.98, 0.02], [misread, 1 - misread]])
    dense, *others = (
        estimate(
            AerSimulator(noise_model=model),
            (circuit, terms),
            0.02,
            resilience_level=0,
            simulator={"method": m},
        ).data
        for m in ("density_matrix", "pauli_propagation", "statevector")
    )
    for other in others:
        assert_within(other.evs, np.hypot(other.stds, dense.stds), dense.evs)


@pytest.mark.parametrize("width", [2, 17])
def test_an_edit_in_place_is_seen(width):
    model = NoiseModel()
    for qubit in range(width):
        model.add_quantum_error(noise.depolarizing_error(0.1, 2), "cx", [qubit, qubit + 1])
    estimator = EstimatorV2(AerSimulator(noise_model=model), {"resilience_level": 0})
    for expected in (0.9, 0.81):
        assert estimator.run([(bell(), "ZZ")], precision=0).result()[0].data.evs == pytest.approx(expected)
        model.add_quantum_error(noise.depolarizing_error(0.1, 2), "cx", [0, 1], warnings=False)


@pytest.mark.parametrize("method", ["density_matrix", "pauli_propagation", "statevector"])
def test_a_delay_that_the_pub_binds(manila, method):
    circuit, lengths = QuantumCircuit(5), np.array([0, 200_000, 800_000])
    circuit.x(0)
    circuit.delay(Parameter("wait"), 0)
    options = {"resilience_level": 1, "simulator": {"method": method}, "default_shots": 1024}
    data = estimate(manila, (circuit, "IIIIZ", lengths[:, None]), **options).data
    assert_within(data.evs, data.stds, 1 - 2 * np.exp(-lengths * manila.dt / manila.qubit_properties(0).t1))
    with pytest.raises(ValueError, match="must not be negative"):
        estimate(manila, (circuit, "IIIIZ", [-16]), **options)


def test_control_flow_has_the_readout_error_and_relaxation_of_qubits_that_no_term_reads(manila):
    model = NoiseModel.from_backend(manila, gate_error=False, readout_error=False)
    model.add_readout_error([[1, 0], [0.3, 0.7]], [0])
    circuit = QuantumCircuit(2, 1)
    circuit.x(0)
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.x(1)
        circuit.delay(300_000, 1)
    data = estimate(AerSimulator(noise_model=model), (circuit, "ZI"), resilience_level=0).data
    assert_within(
        data.evs, data.stds, 1 - 2 * 0.7 * np.exp(-300_000 * manila.dt / manila.qubit_properties(1).t1)
    )


def test_a_label_that_silences_a_gate_is_pointed_out(manila):
    circuit = QuantumCircuit(5)
    circuit.x(0, label="mine")
    with pytest.warns(UserWarning, match="label 'mine' runs noiseless"):
        assert estimate(manila, (circuit, "IIIIZ"), 0, resilience_level=0).data.evs == pytest.approx(-1)


def test_a_model_that_aer_cannot_run_is_refused():
    model = NoiseModel()
    model.add_all_qubit_quantum_error(noise.depolarizing_error(0.1, 2), "cx")
    model.add_all_qubit_quantum_error(noise.PauliLindbladError(["XI"], [0.1]), "cx", warnings=False)
    with pytest.raises(ValueError, match="to_quantum_error"):
        estimate(AerSimulator(noise_model=model), (bell(), "ZZ"))
