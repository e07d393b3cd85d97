"""The scheduled device against closed forms, against Aer with explicit delays, and against itself."""

import numpy as np
import pytest
import qiskit_ibm_runtime as runtime
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.random import random_circuit
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import SparsePauliOp
from qiskit.transpiler import InstructionProperties
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider import FakeSherbrooke

from qiskit_gezne import EstimatorV2
from qiskit_gezne.circuits.tape import Op
from qiskit_gezne.simulation.noise.scheduled_device import Flaws, ScheduledDevice
from tests.common import assert_within, estimate, ising, laid_out, local_terms
from tests.standin import StandIn

from .slow_twin import scheduled_state

NONE = {
    "relaxation": False,
    "detuning_hz": 0,
    "zz_hz": 0,
    "preparation_error": 0,
    "staleness": 0,
    "rzz_offset": 0,
    "rzz_gain": 0,
    "rx_gain": 0,
    "scatter": 0,
}
BASES = {
    "cz": ["rz", "sx", "x", "cz"],
    "ecr": ["rz", "sx", "x", "ecr"],
    "rzz": ["rz", "sx", "x", "rx", "cz", "rzz"],
}


def line(kind, width=4):
    backend = GenericBackendV2(
        width, BASES[kind], coupling_map=[[q, q + 1] for q in range(width - 1)], seed=3
    )
    for name, seconds, error in (("rzz", 300 * backend.dt, 4e-3), ("rx", 160 * backend.dt, 3e-4)):
        for qubits in backend.target[name] if kind == "rzz" else ():
            backend.target.update_instruction_properties(name, qubits, InstructionProperties(seconds, error))
    return backend


def on(**flaws):
    return {"scheduled_device": {"enable": True} | flaws}


def raw(backend, pub, flaws, **options):
    return estimate(backend, pub, 0, resilience_level=0, simulator=on(**NONE | flaws), **options).data.evs


def waiting(gates, length, width=4):
    circuit = QuantumCircuit(width)
    for name, qubit in gates:
        getattr(circuit, name)(qubit)
    circuit.barrier()
    circuit.delay(length, 0, "us")
    return circuit


def test_relaxation_follows_t1_and_t2_in_a_bound_delay():
    backend, lengths = line("cz"), np.array([0.0, 10, 100])
    pub = waiting([("x", 0), ("sx", 1)], Parameter("wait")), [["IIIZ"], ["IIYI"]], lengths[:, None]
    z, y = raw(backend, pub, {"relaxation": True})
    first, second = backend.target.qubit_properties[:2]
    np.testing.assert_allclose(z, 1 - 2 * np.exp(-1e-6 * lengths / first.t1), atol=5e-4)
    np.testing.assert_allclose(y, -np.exp(-1e-6 * lengths / min(second.t2, 2 * second.t1)), atol=5e-4)


def test_zz_shifts_a_qubits_frequency_by_its_neighbours_state():
    phases = []
    for neighbour in ([], [("x", 1)]):
        x, y = raw(
            line("cz"), (waiting([("sx", 0), *neighbour], 2.0), ["IIIX", "IIIY", "IIZI"]), {"zz_hz": 5e4}
        )[:2]
        phases.append(np.arctan2(x, -y))
    assert phases[0] - phases[1] == pytest.approx(2 * np.pi * 5e4 * 2e-6, rel=0.02)


def test_detunings_have_their_spread_and_decoupling_removes_them():
    backend, pub = line("cz"), (waiting([("sx", 0)], 0), "IIIX")
    pub[0].delay(40_000, 0)
    hertz = [np.arcsin(raw(backend, pub, {"detuning_hz": 2e3, "seed": seed})) for seed in range(60)]
    assert np.std(hertz) / (2 * np.pi * 40_000 * backend.dt) == pytest.approx(2e3, rel=0.25)
    flaws = {"detuning_hz": 2e3, "seed": int(np.argmax(hertz))}
    assert abs(raw(backend, pub, flaws, dynamical_decoupling={"enable": True})) < max(hertz) / 50


def test_a_preparation_error_is_taken_for_readout_error():
    backend, pub, simulator = line("cz"), (QuantumCircuit(4), "IIIZ"), on(**NONE | {"preparation_error": 0.1})
    assert raw(backend, pub, {"preparation_error": 0.1}) == pytest.approx(0.8)
    data = estimate(backend, pub, resilience_level=1, simulator=simulator).data
    assert_within(data.evs, data.stds, 1)


@pytest.mark.parametrize("kind", BASES)
def test_a_gate_has_its_stale_error_and_that_share_of_it_is_coherent(kind):
    backend, op = line(kind), Op(kind, (0, 1))
    flaws = Flaws(relaxation=False, staleness=2, scatter=0, coherent_share=0.25)
    matrix = ScheduledDevice(backend, backend.target, flaws).channel(op).matrix
    infidelity = 1 - np.trace(matrix) / 16
    assert 4 / 5 * infidelity == pytest.approx(2 * backend.target[kind][0, 1].error, rel=0.01)
    assert 1 - np.sqrt((matrix**2).sum() / 16) == pytest.approx(0.75 * infidelity, rel=0.01)


def test_zz_is_the_reported_one():
    backend = FakeSherbrooke()
    reported = next(each.value for each in backend.properties().general if each.name == "zz_6272")
    rates = ScheduledDevice(backend, backend.target, Flaws()).waiting([62, 72]).rates
    assert rates[62, 72] == pytest.approx(np.pi * 1e9 * reported)


@pytest.mark.parametrize("kind", BASES)
@pytest.mark.parametrize(
    "relaxation, zz_hz, tolerance", [(True, 0, 1e-7), (False, 6e4, 1e-7), (True, 6e4, 4e-3)]
)
def test_it_agrees_with_aer_given_explicit_delays(kind, relaxation, zz_hz, tolerance):
    backend = line(kind)
    circuit = random_circuit(4, 3, max_operands=2, seed=5).compose(ising(4, 2))
    circuit.barrier(1, 2)
    circuit.x(1)
    circuit.delay(2000, 2)
    circuit, terms = laid_out(
        circuit.compose(ising(4, 1)), local_terms(4, ("X", "Y", "Z", "ZZ", "XY")), backend
    )
    state = scheduled_state(circuit, backend.target, relaxation, zz_hz)
    found = raw(backend, (circuit, terms), {"relaxation": relaxation, "zz_hz": zz_hz})
    assert abs(found - raw(backend, (circuit, terms), {})).max() > 5 * tolerance
    np.testing.assert_allclose(found, [state.expectation_value(each).real for each in terms], atol=tolerance)


@pytest.mark.parametrize("kind, decoupled", [("cz", False), ("ecr", False), ("rzz", False), ("ecr", True)])
def test_the_mean_of_many_twirls_is_the_twirled_form(kind, decoupled):
    backend, circuit = line(kind), QuantumCircuit(4)
    for _ in range(2):
        circuit.rx(0.5, range(4))
        circuit.rzz(0.6, range(3), range(1, 4))
    pub, zne = laid_out(circuit, local_terms(4), backend), {"noise_factors": (1, 3)}
    options = {"simulator": on(zz_hz=3e4), "dynamical_decoupling": {"enable": decoupled}}
    options["simulator"]["scheduled_device"]["preparation_error"] = 0
    exact = estimate(backend, pub, 0, zne, **options).data.evs_noise_factors
    twirling = {"num_randomizations": 200, "shots_per_randomization": 1000}
    data = estimate(backend, pub, None, zne, twirling=twirling, **options).data
    assert_within(data.evs_noise_factors, data.stds_noise_factors + 0.001, exact)
    options["simulator"]["method"] = "pauli_propagation"
    np.testing.assert_allclose(
        estimate(backend, pub, 0, zne, **options).data.evs_noise_factors, exact, atol=1e-3
    )


def test_the_stand_in_runs_both_estimators_on_the_same_device(manila):
    circuit = ising(3, 2)
    circuit.delay(80_000, 1)
    pub, flaws = (
        laid_out(circuit.compose(ising(3, 2)), local_terms(3, ("Z", "ZZ")), manila),
        {"seed": 4, "zz_hz": 5e3},
    )
    options = {"resilience_level": 0, "default_shots": 40_000}
    local, other = (
        estimate(manila, pub, simulator=on(**flaws | {"seed": seed}), **options).data for seed in (4, 5)
    )
    assert (abs(other.evs - local.evs) > 8 * local.stds).any()
    with StandIn(manila) as server:
        server.schedule(**flaws)
        for kind in (runtime.EstimatorV2, EstimatorV2):
            data = kind(server.backend(), options).run([pub]).result()[0].data
            assert_within(data.evs, np.hypot(data.stds, local.stds), local.evs)


def test_wide_circuits_are_propagated():
    backend = line("cz", 30)
    pub = laid_out(ising(30, 2), [SparsePauliOp("I" * 15 + "Z" + "I" * 14)], backend)
    scheduled, plain = (
        estimate(backend, pub, simulator={"scheduled_device": each}) for each in (True, False)
    )
    assert "truncation" in scheduled.metadata
    assert scheduled.data.evs_noise_factors[0, -1] < plain.data.evs_noise_factors[0, -1]


@pytest.mark.parametrize("gate", [Op("cz", (0, 1)), Op("sx", (2,))])
def test_a_crowd_multiplies_the_error_of_each_gate(gate):
    backend, flaws = line("cz"), Flaws(crowding=1.25, relaxation=False)
    alone, crowded = (ScheduledDevice(backend, backend.target, flaws, crowded=flag) for flag in (False, True))
    usual = ScheduledDevice(backend, backend.target, Flaws(relaxation=False))
    infidelities = [1 - device.channel(gate).matrix.diagonal().mean() for device in (usual, alone, crowded)]
    np.testing.assert_allclose(infidelities, infidelities[0] * np.array([1, 1, 1.25]), rtol=0.002)
    np.testing.assert_array_equal(crowded.confusion(0), usual.confusion(0))
    assert crowded.waiting([0, 1]) == usual.waiting([0, 1])


def test_what_it_cannot_do_is_named(manila):
    pub = QuantumCircuit(5), "IIIIZ"
    with pytest.raises(ValueError, match="scheduled_device needs the durations"):
        estimate(AerSimulator(), pub, simulator=on())
    with pytest.raises(ValueError, match="scheduled_device cannot be used with the statevector method"):
        estimate(manila, pub, simulator=on() | {"method": "statevector"})
    with pytest.raises(ValueError, match="coherent_share"):
        estimate(manila, pub, simulator=on(coherent_share=2))
    with pytest.warns(UserWarning, match="noise_model has no effect"):
        estimate(AerSimulator.from_backend(manila), pub, simulator=on())
    with pytest.warns(UserWarning, match="scheduled_device.zz_hz: no effect"):
        estimate(manila, pub, simulator={"scheduled_device": {"zz_hz": 1e3}})
