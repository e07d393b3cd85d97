"""simulator.layer_noise_model with folding."""

import numpy as np
import pytest
import qiskit_ibm_runtime as runtime
from qiskit import QuantumCircuit
from qiskit.quantum_info import DensityMatrix, Pauli, PauliLindbladMap
from qiskit_aer import AerSimulator

from qiskit_gezne import EstimatorV2
from tests.common import assert_within, local_terms

GENERATORS = [("X", [0], 0.02), ("ZY", [1, 2], 0.03), ("Z", [3], 0.01), ("XYZ", [0, 2, 3], 0.015)]
TERMS = local_terms(4, ("X", "Y", "Z", "ZZ", "YX"))


def circuit_of(*layers):
    circuit = QuantumCircuit(4)
    for number, layer in enumerate(layers):
        for qubit in range(4):
            circuit.rz(0.4 * qubit + number, qubit)
            circuit.sx(qubit)
            circuit.rz(2.6, qubit)
            circuit.sx(qubit)
        for pair in layer:
            circuit.cz(*pair)
    return circuit


def estimator_for(pub, kind=EstimatorV2, types="gates", generators=GENERATORS, **options):
    estimator = kind(AerSimulator(), {"resilience_level": 2} | options)
    layers = estimator.find_unique_layers([pub], types)
    noise = PauliLindbladMap.from_sparse_list(generators, 4)
    estimator.options.simulator.layer_noise_model = [(layer, noise) for layer in layers]
    return estimator


def noisy(state, factor=1):
    for letters, qubits, rate in GENERATORS:
        chance = (1 - np.exp(-2 * factor * rate)) / 2
        state = (1 - chance) * state + chance * state.evolve(Pauli(letters[::-1]), qubits)
    return state


@pytest.mark.parametrize("method", ["density_matrix", "pauli_propagation"])
def test_every_copy_of_a_layer_gets_its_noise(method):
    pub, gates = (circuit_of([(0, 1), (2, 3)]), TERMS), QuantumCircuit(4)
    gates.cz([0, 2], [1, 3])
    zne = {"zne": {"noise_factors": (1, 3)}}
    estimator = estimator_for(pub, simulator={"method": method}, resilience=zne, seed=1)
    once = noisy(DensityMatrix(pub[0]))
    thrice = noisy(noisy(once.evolve(gates)).evolve(gates))
    expected = [[state.expectation_value(term).real for state in (once, thrice)] for term in TERMS]
    np.testing.assert_allclose(
        estimator.run([pub], precision=0).result()[0].data.evs_noise_factors, expected, atol=1e-9
    )
    data = estimator.run([pub], precision=0.005).result()[0].data
    assert_within(data.evs_noise_factors, data.stds_noise_factors, expected)


def test_it_agrees_with_runtimes_local_mode():
    pub = circuit_of([(0, 1), (2, 3)], [(1, 2)], [(0, 1), (2, 3)]), TERMS
    options = {
        "resilience_level": 0,
        "twirling": {"enable_gates": True, "enable_measure": True, "num_randomizations": 8},
    }
    options["simulator"] = {"seed_simulator": 1}
    flips = [("X", [0], 0.1), ("Y", [1], 0.05), ("Z", [2], 0.05)]
    ours, theirs = (
        estimator_for(pub, kind, "all", flips, **options).run([pub], precision=0.01).result()[0].data
        for kind in (EstimatorV2, runtime.EstimatorV2)
    )
    ideal = EstimatorV2(AerSimulator()).run([pub], precision=0).result()[0].data.evs
    assert abs(ideal - theirs.evs).max() > 0.15
    assert_within(ours.evs, 0.01 * np.sqrt(2), theirs.evs)


def test_noise_that_would_be_missed_is_pointed_out():
    pub = circuit_of([(0, 1), (2, 3)]), "IIIZ"
    estimator = estimator_for(pub)
    with pytest.warns(UserWarning, match=r"no layer with a gate on qubits \(1, 2\)"):
        estimator.run([(circuit_of([(1, 2)]), "IIIZ")])
    estimator.options.simulator.method = "statevector"
    with pytest.raises(ValueError, match="layer_noise_model cannot be used with the statevector method"):
        estimator.run([pub])
    estimator.options.resilience_level = 0
    with pytest.warns(UserWarning, match="adds no noise to gates"):
        estimator.run([pub])
