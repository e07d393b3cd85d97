"""What users publish (sums, contrasts, long strings) is right within its error bar, or flagged."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer.noise import depolarizing_error

from qiskit_gezne import EstimatorV2, pool, refit
from tests.common import assert_within, estimate, ising, laid_out, local_terms, simulator, zne_of

from .test_preparation import line

pytestmark = pytest.mark.filterwarnings("ignore::qiskit_gezne.ExtrapolationWarning")

QUICK = {"infinite_twirls": True}


def profile(values):
    """A chain in which <Z> of each qubit is exactly its entry of `values`, since rzz commutes with Z."""
    width = len(values)
    circuit = QuantumCircuit(width)
    for qubit, value in enumerate(values):
        circuit.ry(np.arccos(value), qubit)
    for qubit in 3 * [*range(0, width - 1, 2), *range(1, width - 1, 2)]:
        circuit.rzz(0.5, qubit, qubit + 1)
    return circuit


@pytest.mark.parametrize(
    "pattern", [(-1.0) ** np.arange(40), np.sign(np.arange(40) - 19.5)], ids=["staggered", "wall"]
)
def test_a_contrast_that_no_single_term_shows_comes_through(pattern):
    """Being 4.5 error bars off is 1 in 100,000."""
    backend = line("cz", width=40)
    contrast = SparsePauliOp.from_sparse_list([("Z", [q], sign / 40) for q, sign in enumerate(pattern)], 40)
    pub = laid_out(profile(0.4 + 0.02 * pattern), [contrast], backend, initial_layout=range(40))
    result = estimate(backend, pub, simulator=QUICK)
    assert zne_of(result)["diagnoses"] == "sound" and result.data.stds < 0.0045
    assert_within(result.data.evs, result.data.stds, 0.02)


@pytest.mark.parametrize("error", [0.002, 0.008])
def test_a_long_range_correlation_does_not_keep_its_preparation_error(error):
    """Left in, it would be 7% or 26% low. Being 4.5 error bars off is 1 in 100,000."""
    backend = line("cz", width=20, gate_error=0.002)
    circuit = QuantumCircuit(20)
    circuit.h(0)
    circuit.cx(range(19), range(1, 20))
    pub = laid_out(circuit, ["Z" + "I" * 18 + "Z"], backend, initial_layout=range(20))
    device = QUICK | {"scheduled_device": {"enable": True, "preparation_error": error}}
    data = estimate(backend, pub, 0.004, zne={"bounded": False}, simulator=device).data
    assert_within(data.evs, data.stds, 1)
    assert data.stds < 0.03


def test_a_mean_of_lost_terms_is_lost():
    terms = local_terms(6, ["Z"])
    backend = simulator({"cz": depolarizing_error(0.1, 2)})
    result = estimate(backend, (ising(6, 20), [*terms, sum(terms) / 6]), simulator=QUICK)
    assert set(zne_of(result)["diagnoses"]) == {"signal_lost"}
    assert np.all(np.abs(result.data.evs) <= 1) and np.all(result.data.stds[:6] > 0.14)


@pytest.mark.parametrize("step", ["reset", "measure"])
def test_noise_that_cannot_be_folded_is_flagged(step):
    circuit = QuantumCircuit(2, 1)
    circuit.cz(0, 1)
    circuit.reset(1) if step == "reset" else circuit.measure(1, 0)
    circuit.cz(0, 1)
    result = estimate(simulator({"cz": depolarizing_error(0.02, 2)}), (circuit, ["IZ"]))
    assert zne_of(result)["diagnoses"] == "unamplified_noise"


@pytest.mark.parametrize("reference", [True, False])
def test_a_missing_reference_is_stated_but_is_no_flag(reference):
    backend = simulator({"cz": depolarizing_error(0.01, 2)})
    zne = zne_of(estimate(backend, (ising(3, 3), ["IZI"]), zne={"reference": reference}, simulator=QUICK))
    assert zne["amplification_checked"] is reference
    assert zne["diagnoses"] == "sound"


def test_a_pool_of_healthy_jobs_keeps_them_all_and_narrows_on_the_value():
    """Two outliers among 16, or being 4.5 error bars off, is under 1 in 10,000."""
    circuit = QuantumCircuit(2)
    circuit.ry(1.0, 0)
    for _ in range(12):
        circuit.cz(0, 1)
        circuit.barrier()
    estimator = EstimatorV2(simulator({"cz": depolarizing_error(0.06, 2)}), {"seed": 1, "simulator": QUICK})
    pooled = pool([estimator.run([(circuit, ["IZ"])]).result() for _ in range(16)])
    assert np.sum(np.array(zne_of(pooled[0])["sources"]["weights"]) < 0.5 / 16) < 2
    for result in (pooled, refit(pooled, "exponential")):
        assert_within(result[0].data.evs, result[0].data.stds, np.cos(1.0))
        assert result[0].data.stds < 0.04
