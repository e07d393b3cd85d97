"""Preparation error is measured and removed, within the job's own shots."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import CouplingMap, InstructionProperties

from qiskit_gezne import EstimatorV2
from qiskit_gezne.planning.allocation.delivery import Delivery
from tests.common import assert_within, bell, ideal, ising, laid_out, zne_of
from tests.standin import StandIn

ERROR = 0.02


def line(gate, width=4, gate_error=0.004):
    """A device whose two-qubit gate runs in one direction only."""
    couplings = CouplingMap.from_line(width, bidirectional=False)
    backend = GenericBackendV2(width, ["rz", "sx", "x", gate], coupling_map=couplings, seed=1)
    for qubits in backend.target[gate]:
        backend.target.update_instruction_properties(gate, qubits, InstructionProperties(1e-7, gate_error))
    return backend


def parities(angle=0.3):
    """Z on the last qubit starts on all four, and Z on all four starts on two."""
    circuit = QuantumCircuit(4)
    circuit.ry(angle, range(4))
    circuit.cx([0, 1, 2], [1, 2, 3])
    return circuit, ["ZIII", "IIIZ", "ZZZZ"]


def run(backend, pub, error=ERROR, precision=None, shots=40_000, simulator=None, **resilience):
    device = {"scheduled_device": {"enable": True, "preparation_error": error}} | (simulator or {})
    options = {"seed": 1, "default_shots": shots, "simulator": device, "resilience": resilience}
    options["twirling"] = {"num_randomizations": 64}
    return EstimatorV2(backend, options).run([pub], precision=precision).result()


@pytest.mark.parametrize("gate", ["cz", "cx", "ecr"])
def test_the_error_is_measured_and_removed(gate):
    backend = line(gate)
    pub, expected = laid_out(*parities(), backend), ideal(*parities())
    corrected, plain = run(backend, pub), run(backend, pub, preparation_mitigation=False)
    found = corrected.metadata["preparation_error"]
    assert found["qubits"] == [0, 1, 2, 3]
    assert found["mean"] == pytest.approx(ERROR, abs=min(4 * found["mean_std"], 0.008))
    # Uncorrected, each term is off by 1 - 2p for each qubit more that it starts on than it is read from.
    np.testing.assert_allclose(
        plain[0].data.evs, expected * (1 - 2 * ERROR) ** np.array([3, 0, -2]), atol=0.03
    )
    np.testing.assert_allclose(corrected[0].data.evs, expected, atol=0.03)
    assert_within(corrected[0].data.evs, corrected[0].data.stds, expected, sigmas=3.5)
    assert zne_of(corrected[0])["diagnoses"].tolist() == ["sound"] * 3


def test_it_takes_no_more_shots(manila):
    pub = laid_out(*parities(), manila)
    on, off = (
        EstimatorV2(manila, {"resilience": {"preparation_mitigation": x}}).plan([pub]) for x in (None, False)
    )
    assert (on.total_shots, on.calibration_shots, on.pubs[0].shots) == (
        off.total_shots,
        off.calibration_shots,
        off.pubs[0].shots,
    )
    assert 0 == off.pubs[0].preparation_shots < on.pubs[0].preparation_shots <= 3 * 4096 / 12


def test_noisy_gates_and_readout_are_not_taken_for_it():
    backend = line("cz", gate_error=0.03)
    found = run(backend, laid_out(*parities(), backend), error=0, shots=200_000).metadata["preparation_error"]
    assert max(found["errors"]) < 0.003


@pytest.mark.parametrize("simulator", [{"method": "pauli_propagation"}, {"infinite_twirls": True}])
def test_every_method_simulates_the_probes_of_a_sweep(simulator):
    backend = line("cz")
    circuit, labels = parities(Parameter("angle"))
    isa, observables = laid_out(circuit, labels[:1], backend)
    data = run(backend, (isa, observables, [[0.1], [0.4]]), simulator=simulator)[0].data
    # Uncorrected, the first value is over 0.1 too small. Being 4.5 error bars off is 1 in 100,000.
    assert_within(data.evs, data.stds, np.cos([0.1, 0.4]) ** 4)
    assert 4.5 * data.stds[0] < 0.1


@pytest.mark.parametrize("sharing", [None, 8])
def test_the_circuits_that_a_device_gets_remove_it(manila, monkeypatch, sharing):
    monkeypatch.setattr(Delivery, "twirls_per_circuit", lambda *_: sharing)
    with StandIn(manila) as server:
        server.schedule(seed=1, preparation_error=0.04, staleness=0.3)
        pub = laid_out(*parities(), server.backend(), initial_layout=range(4))
        options = {"seed": 1, "twirling": {"num_randomizations": 32, "shots_per_randomization": 1500}}
        result = EstimatorV2(server.backend(), options).run([pub]).result()
    assert result.metadata["preparation_error"]["mean"] == pytest.approx(0.04, abs=0.008)
    np.testing.assert_allclose(result[0].data.evs, ideal(*parities()), atol=0.06)  # it would be 0.18 off


def test_a_string_on_more_qubits_than_there_are_probes_is_corrected_with_a_wider_error_bar():
    backend = line("cz", width=30)
    circuit = QuantumCircuit(30)
    circuit.h(0)
    circuit.cx(range(29), range(1, 30))
    pub = laid_out(circuit, ["X" * 30, "I" * 28 + "ZZ"], backend, initial_layout=range(30))
    data = run(backend, pub, error=0.005, zne={"bounded": False, "reference": False})[0].data
    assert_within(data.evs, data.stds, 1)  # it would be 0.26 off
    assert 0.1 > data.stds[0] > 2 * data.stds[1]


def test_exact_values_have_none_unless_it_is_to_stay():
    backend = line("cz", gate_error=1e-5)
    pub, expected = laid_out(*parities(), backend), ideal(*parities())
    assert run(backend, pub, precision=0)[0].data.evs == pytest.approx(expected, abs=0.005)
    kept = run(backend, pub, precision=0, preparation_mitigation=False)[0].data.evs
    assert kept == pytest.approx(expected * (1 - 2 * ERROR) ** np.array([4, 1, 2]), abs=0.005)


def test_the_option_is_honoured_or_refused(manila):
    pub, asked = laid_out(ising(3, 2), ["IZI"], manila), {"preparation_mitigation": True}
    for resilience, probed in (({}, False), (asked, True)):
        estimator = EstimatorV2(
            manila, {"resilience_level": 1, "default_shots": 8192, "resilience": resilience}
        )
        estimator.options.twirling.num_randomizations = 128
        assert bool(estimator.run([pub]).result().metadata["preparation_error"]) == probed
    with pytest.raises(ValueError, match="needs the readout calibration"):
        EstimatorV2(manila, {"resilience_level": 0, "resilience": asked}).plan([pub])
    with pytest.warns(UserWarning, match="no effect on pub 0, which has too few shots"):
        EstimatorV2(manila, {"default_shots": 100, "resilience": asked}).plan(
            [laid_out(bell(), ["ZZ"], manila)]
        )


@pytest.mark.filterwarnings("error:.*no effect on pub")
def test_level_one_removes_the_error_without_a_count_of_twirls():
    backend = line("cz", gate_error=1e-5)
    options = {
        "seed": 1,
        "resilience_level": 1,
        "default_shots": 40_000,
        "resilience": {"preparation_mitigation": True},
        "simulator": {"scheduled_device": {"enable": True, "preparation_error": ERROR}},
    }
    estimator, pub = EstimatorV2(backend, options), laid_out(*parities(), backend)
    assert estimator.plan([pub], precision=1 / 64).pubs[0].preparation_shots > 0
    # Uncorrected, the first value is 0.1 too small. Being 4.5 error bars off is 1 in 100,000.
    data = estimator.run([pub]).result()[0].data
    assert_within(data.evs, data.stds, ideal(*parities()))
    assert 4.5 * data.stds[0] < 0.08


def test_copies_measure_it_together_and_share_its_uncertainty():
    """At these shots the prior still counts, and the mean of four is 0.0075 ± 0.001: 1 in 10,000."""
    backend = line("cz", width=44, gate_error=1e-4)
    pub = laid_out(*parities(0.05), backend)
    device = {"infinite_twirls": True, "scheduled_device": {"enable": True, "preparation_error": 0.01}}
    options = {"copies": 8, "default_shots": 16_384, "simulator": device}
    results = [EstimatorV2(backend, options | {"seed": seed}).run([pub]).result() for seed in range(4)]
    found = [result.metadata["preparation_error"] for result in results]
    assert 0.0037 < np.mean([each["mean"] for each in found]) < 0.0115
    # The first term starts on three qubits more than it is read from, and each scales it by 1 - 2p.
    for result, each in zip(results, found, strict=True):
        assert zne_of(result[0])["statistical_stds"][0] > 0.8 * 6 * each["mean_std"]
