"""Bad input is refused by `run` itself, with the remedy."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_aer.noise import amplitude_damping_error
from qiskit_ibm_runtime.exceptions import IBMInputValueError

from qiskit_gezne import EstimatorV2
from tests.common import bell, estimate, ising, laid_out, simulator


def on_five(*gates):
    circuit = QuantumCircuit(5)
    for name, *arguments in gates:
        getattr(circuit, name)(*arguments)
    return circuit


@pytest.mark.parametrize(
    "pubs, message",
    [
        ([(on_five(("h", 0)), "IIIIZ")], r"'h' on qubits \(0,\).*generate_preset_pass_manager"),
        ([(on_five(("cx", 0, 4)), "IIIIZ")], r"'cx' on qubits \(0, 4\), which it does not couple"),
        ([(on_five(), "ZZ")], "apply_layout"),
        ([(QuantumCircuit(6), "Z" * 6)], "has 6 qubits"),
        ([], "No pubs"),
        ((on_five(), "IIIIZ"), "list of pubs"),
        ([(on_five(), [])], "at least one observable"),
        ([(on_five(("rz", Parameter("a"), 0)), "IIIIZ", [np.nan])], "finite"),
        ([(on_five(), "IIIIZ", None, np.nan)], "precision"),
        ([(on_five(), "IIIIZ", None, 1e-7)], "At most 10,000 randomizations"),
    ],
)
def test_bad_pubs(manila, pubs, message):
    with pytest.raises(IBMInputValueError, match=message):
        EstimatorV2(manila).run(pubs)


@pytest.mark.parametrize(
    "pub",
    [
        (bell(), SparsePauliOp("ZZ", 1j)),
        (bell(), SparsePauliOp("ZZ", np.inf)),
        (bell(), "ZZ", [1.0]),
        (bell(), "ZZ", None, -0.1),
        (ising(2, 1, Parameter("a")), "ZZ"),
        (ising(2, 1, Parameter("a")), ["ZZ", "XX", "YY"], [[1], [2]]),
    ],
)
def test_what_qiskits_estimators_refuse(pub):
    with pytest.raises(ValueError):
        EstimatorV2(AerSimulator()).run([pub])


@pytest.mark.parametrize("factors", [[], [1], [1, 1], [0.5, 1], [1, np.nan], [1, np.inf], [1, 1001]])
def test_bad_noise_factors(factors):
    with pytest.raises(ValueError, match="noise_factors"):
        estimate(AerSimulator(), (bell(), "ZZ"), zne={"noise_factors": factors})


@pytest.mark.parametrize(
    "options, message",
    [
        ({"zne": {"noise_factors": (1, 3), "extrapolator": "gaussian_exponential_lsq"}}, "at least 5"),
        ({"zne": {"extrapolator": "quadratic"}}, "quadratic"),
        ({"zne": {"extrapolator": []}}, "known name"),
        ({"zne": {"periods": 7}}, "7"),
        ({"twirling": {"group": "local_c1"}}, "twirling.group"),
        ({"twirling": {"num_randomizations": 10**9}}, "At most 10,000"),
        ({"default_shots": 0}, "default_shots"),
        ({"resilience": {"pec_mitigation": True, "zne_mitigation": True}}, "cannot both"),
        ({"dynamical_decoupling": {"enable": True}}, "dynamical_decoupling"),
        ({"simulator": {"executor": 4}}, "submit"),
        ({"simulator": {"method": "stabilizer"}}, "Clifford"),
        ({"sed": 1}, "sed"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        estimate(AerSimulator(), (ising(2, 2), "ZZ"), **options)


def test_sizes_past_the_limits(manila):
    noisy = simulator({"sx": amplitude_damping_error(0.01)})
    with pytest.raises(ValueError, match="at most 13 active qubits"):
        estimate(noisy, (ising(14, 1), "Z" * 14), 0, simulator={"method": "density_matrix"})
    with pytest.raises(ValueError, match=r"at most 28 active qubits.*matrix_product_state"):
        estimate(noisy, (ising(40, 1), "Z" * 40), simulator={"method": "statevector"})
    with pytest.raises(ValueError, match="folded circuit may hold"):
        estimate(manila, laid_out(ising(5, 700), ["ZZZZZ"], manila), zne={"noise_factors": (1, 999)})
