import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import RZZGate
from qiskit_aer.noise import coherent_unitary_error, depolarizing_error

from qiskit_gezne import EstimatorV2
from tests.common import ideal, ising, laid_out, local_terms, simulator, zne_of


def repeated(backend, pub, count, **options):
    estimator = EstimatorV2(backend, {"seed": 1} | options)
    return [estimator.run([pub]).result()[0].data for _ in range(count)]


def test_the_default_halves_the_error_of_readout_mitigation_alone(manila):
    circuit, terms = ising(5, 10), local_terms(5)
    pub, exact = laid_out(circuit, terms, manila), ideal(circuit, terms)
    ours, level_1 = (
        np.mean([abs(data.evs - exact) for data in repeated(manila, pub, 10, resilience_level=level)])
        for level in (2, 1)
    )
    assert ours < level_1 / 2


def test_error_bars_of_each_factor_cover_the_scatter_of_twirls():
    error = coherent_unitary_error(RZZGate(0.25).to_matrix()).compose(depolarizing_error(0.005, 2))
    pub = ising(3, 4), [*local_terms(3), sum(local_terms(3))]
    options = {"default_shots": 40_000, "resilience": {"zne": {"noise_factors": (1, 2)}}}
    found = repeated(simulator({"cz": error}), pub, 40, **options)
    scatter = np.std([data.evs_noise_factors for data in found], axis=0, ddof=1)
    claimed = np.sqrt(np.mean([data.stds_noise_factors**2 for data in found], axis=0))
    assert np.median(scatter / found[0].ensemble_stds_noise_factors) > 2
    assert np.all((scatter < 1.45 * claimed) & (scatter > 0.4 * claimed))


def test_a_signal_lost_to_unreported_noise_is_flagged():
    backend = simulator({"cz": depolarizing_error(0.12, 2)})
    estimator = EstimatorV2(backend, {"seed": 1})
    results = [estimator.run([(ising(3, 5, 0.3, 0.4), "IZZ")]).result()[0] for _ in range(5)]
    assert {str(zne_of(result)["diagnoses"]) for result in results} == {"signal_lost"}


def test_error_bars_cover_a_value_just_short_of_one():
    circuit = QuantumCircuit(2)
    circuit.ry(0.25, 0)
    for _ in range(5):
        circuit.cz(0, 1)
    found = repeated(simulator({"cz": depolarizing_error(0.03, 2)}), (circuit, ["IZ", "ZZ"]), 30)
    assert np.mean([abs(data.evs - np.cos(0.25)) < 2 * data.stds for data in found]) > 0.85


def test_the_systematic_error_is_the_users_or_the_references_or_a_default():
    backend = simulator({"cz": depolarizing_error(0.02, 2)})

    def parts(**zne):
        result = EstimatorV2(backend, {"seed": 1, "resilience": {"zne": zne}}).run([(ising(3, 4), "IZZ")])
        result = result.result()[0]
        systematic = zne_of(result)["systematic_stds"]
        assert result.data.stds == pytest.approx(np.hypot(zne_of(result)["statistical_stds"], systematic))
        return systematic

    unchecked = parts(reference=False)
    assert parts() < 0.85 * unchecked
    assert parts(reference=False, systematic_error=0.2) == pytest.approx(4 * unchecked, rel=0.02)
    assert parts(reference=False, amplifier="gate_folding") == pytest.approx(6 * unchecked, rel=0.25)
