"""Derived quantities, against closed forms and against the error bars of sums."""

import json
import pickle

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer.noise import ReadoutError, depolarizing_error
from qiskit_ibm_runtime import RuntimeDecoder, RuntimeEncoder

from qiskit_gezne import EstimatorV2, ExtrapolationWarning, derive, pool, refit
from tests.common import ideal, ising, laid_out, local_terms, simulator, zne_of
from tests.estimator.test_preparation import line

BACKEND = simulator({"cz": depolarizing_error(0.02, 2)}, readout=ReadoutError([[0.97, 0.03], [0.03, 0.97]]))
TERMS = local_terms(3, ("Z", "ZZ"))
SIGNS = np.array([1, -1, 1, 0, 0])
OBSERVABLES = [*TERMS, sum(TERMS), sum(sign * term for sign, term in zip(SIGNS, TERMS, strict=True))]


def run(seed=1, pubs=None, backend=BACKEND, **options):
    pubs = pubs or [(ising(3, steps), OBSERVABLES) for steps in (2, 5)]
    options = {"seed": seed, "simulator": {"infinite_twirls": True}} | options
    return EstimatorV2(backend, options).run(pubs).result()


def with_copies():
    backend = line("cz", width=12)
    return run(pubs=[laid_out(ising(3, 3), OBSERVABLES, backend)] * 2, backend=backend, copies=3)


RESULTS = {
    "fresh": run,
    "json": lambda: json.loads(json.dumps(run(), cls=RuntimeEncoder), cls=RuntimeDecoder),
    "pickle": lambda: pickle.loads(pickle.dumps(run())),
    "refitted": lambda: refit(run(), "exponential"),
    "pooled": lambda: pool([run(1), run(2)]),
    "copies": with_copies,
    "no ZNE": lambda: run(resilience_level=1, simulator={}),
}


@pytest.mark.parametrize("kind", RESULTS)
def test_a_derived_sum_has_the_error_bar_of_the_same_sum_as_an_observable(kind):
    """The draws give an error bar to 1.1%, so 6% is 1 in a million.

    Without ZNE a sum states the scatter of its own twirls, which gives its error bar only to a tenth.
    """
    result = RESULTS[kind]()
    sums = derive(result, lambda evs: [evs[1][:5].sum(), evs[1][:5] @ SIGNS])
    assert sums.value == pytest.approx(result[1].data.evs[5:])
    assert sums.std == pytest.approx(result[1].data.stds[5:], rel=0.4 if kind == "no ZNE" else 0.06)
    if kind == "no ZNE":
        assert sums.diagnosis is None
    else:
        assert sums.systematic_std == pytest.approx(
            zne_of(result[1])["systematic_stds"][5:], rel=0.06, abs=1e-4
        )
    assert sums.notes == ()
    assert np.diag(sums.covariance) == pytest.approx(sums.statistical_std**2 + sums.systematic_std**2)


def test_terms_that_agree_shot_by_shot_have_a_difference_without_shot_noise():
    circuit = QuantumCircuit(2)
    circuit.ry(1.0, 0)
    circuit.cx(0, 1)
    result = run(pubs=[(circuit, ["IZ", "ZI"])], backend=simulator({}), resilience_level=0, simulator={})
    both = derive(result, lambda evs: [evs[0][0] - evs[0][1], evs[0][0] * evs[0][1]])
    assert both.std[0] < 1e-4
    assert both.std[1] == pytest.approx(2 * np.cos(1.0) * np.sin(1.0) / 64, rel=0.15)


def test_the_error_bars_of_nonlinear_quantities_match_their_errors():
    """Each RMS is about 0.9 ± 0.1 over 40 runs, so this fails 1 time in 1,000."""

    def quantities(evs):
        return [evs[1][3] - evs[1][0] * evs[1][1], evs[1][5] / evs[0][5]]

    exact = quantities([ideal(ising(3, steps), OBSERVABLES) for steps in (2, 5)])
    derived = [derive(run(seed), quantities, draws=300) for seed in range(40)]
    scores = np.array([(each.value - exact) / each.std for each in derived])
    assert np.sqrt((scores**2).mean(axis=0)) == pytest.approx([0.9, 0.9], abs=0.4)


def test_it_is_seeded_and_a_single_number_stays_one():
    result = run()
    first, again, other = (derive(result, lambda evs: evs[0][0] ** 2, seed=seed) for seed in (1, 1, 2))
    assert isinstance(first.value, float) and first.diagnosis == "sound"
    assert first.draws.shape == (4000,) and first.covariance.shape == (1, 1)
    assert first.std == again.std != other.std


def test_a_skewed_quantity_gets_the_interval_of_its_argument():
    result = run()
    value, std = result[0].data.evs[0], result[0].data.stds[0]
    lower, upper = derive(result, lambda evs: np.exp(evs[0][0] / std - value / std)).interval
    assert [lower, upper] == pytest.approx([1 / np.e, np.e], rel=0.12)
    with pytest.warns(ExtrapolationWarning, match="long tails"):
        derive(result, lambda evs: 1 / (evs[0][0] - value + std))


def test_only_what_depends_on_a_doubtful_value_is_doubtful():
    result = run(pubs=[(ising(3, 2), TERMS), (ising(3, 120), TERMS)])
    assert set(zne_of(result[1])["diagnoses"]) == {"signal_lost"}
    with pytest.warns(ExtrapolationWarning, match="1 signal_lost"):
        derived = derive(result, lambda evs: [evs[0].sum(), evs[0][0] + 1e-3 * evs[1][2], 7])
    assert derived.diagnosis.tolist() == ["sound", "signal_lost", "sound"]


@pytest.mark.parametrize(
    ("function", "error", "message"),
    [
        (lambda evs, value: np.sqrt(evs[0][0] - value), ValueError, r"NaN or infinite on \d+ of .*np.clip"),
        (lambda evs, value: 1 / int(evs[0][0] <= value), ValueError, "raised ZeroDivisionError.*on a draw"),
        (lambda evs, value: np.nan, ValueError, "finite at the result's own values"),
        (lambda evs, value: 1j * evs[0][0], TypeError, "real and imaginary parts"),
        (lambda evs, value: {"a": 1}, TypeError, "must return a real number"),
        (lambda evs, value: [0] * (1 + (evs[0][0] > value)), ValueError, "keep its shape"),
        (lambda evs, value: evs[9], IndexError, "out of range"),
    ],
)
def test_a_function_that_fails_is_explained(function, error, message):
    result = run()
    with pytest.raises(error, match=message):
        derive(result, lambda evs: function(evs, result[0].data.evs[0]))


def test_a_function_may_overwrite_its_input():
    def careless(evs):
        evs[0] *= 2
        return evs[0]

    result = run()
    before = result[0].data.evs.copy()
    assert derive(result, careless).draws.mean(axis=0) == pytest.approx(2 * before, abs=0.01)
    np.testing.assert_array_equal(result[0].data.evs, before)


def test_a_callable_model_keeps_its_own_error_bars_and_says_what_is_assumed():
    result = refit(run(), lambda k, a, b: a - b * k)
    with pytest.warns(UserWarning, match="callable"):
        assert derive(result, lambda evs: evs[1]).std == pytest.approx(result[1].data.stds, rel=0.06)


def test_a_constant_has_no_error():
    result = run(pubs=[(ising(3, 2), [SparsePauliOp("III", 2)])])
    assert (derive(result, lambda evs: evs[0][0]).value, derive(result, lambda evs: evs[0][0]).std) == (2, 0)
