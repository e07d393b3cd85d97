"""`plan` foresees the error bars, finds the shots for a wanted one, and speaks up about hopeless jobs."""

import re
import warnings

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider import FakeFez

from qiskit_gezne import EstimatorV2, ExtrapolationWarning, InputError
from tests.common import ising, laid_out, local_terms


@pytest.fixture
def pub(manila):
    return laid_out(ising(4, 5), [*local_terms(4), sum(local_terms(4, ("X",)))], manila)


@pytest.mark.parametrize("level", [1, 2])
def test_the_forecast_is_near_the_reported_error_bars(manila, pub, level):
    estimator = EstimatorV2(manila, {"seed": 1, "resilience_level": level})
    ratios = estimator.plan([pub]).pubs[0].expected_stds / estimator.run([pub]).result()[0].data.stds
    assert np.median(abs(np.log(ratios))) < np.log(1.5)


def test_a_wanted_error_gives_a_precision_that_reaches_it(manila, pub):
    estimator, pub = EstimatorV2(manila, {"seed": 1}), (pub[0], pub[1][:-1])
    usual = estimator.plan([pub])
    wanted = 0.6 * usual.pubs[0].expected_stds.max()
    plan = estimator.plan([pub], wanted_error=wanted)
    assert 0.85 * wanted < plan.pubs[0].expected_stds.max() <= wanted
    assert plan.total_shots > 2 * usual.total_shots and plan.device_seconds > usual.device_seconds
    assert plan == estimator.plan([pub], precision=plan.precision)
    stds = estimator.run([pub], precision=plan.precision).result()[0].data.stds
    # One error bar in a dozen can be half as large again by chance, so the second largest is judged.
    assert wanted / 2 < stds.max() and np.sort(stds)[-2] < 1.5 * wanted
    assert estimator.plan([pub], wanted_error=3 * wanted).total_shots < usual.total_shots


@pytest.mark.parametrize(
    ("options", "arguments", "message"),
    [
        ({}, {"wanted_error": 1e-6}, "out of reach"),
        ({}, {"wanted_error": 0}, "positive"),
        ({}, {"wanted_error": 0.1, "precision": 0.1}, "chooses the precision"),
        (
            {"twirling": {"num_randomizations": 8, "shots_per_randomization": 8}},
            {"wanted_error": 0.1},
            "both",
        ),
        ({"resilience": {"zne": {"extrapolator": "linear"}}}, {"wanted_error": 0.1}, "'linear'"),
    ],
)
def test_a_wanted_error_that_cannot_be_planned_for(manila, pub, options, arguments, message):
    with pytest.raises(InputError, match=message):
        EstimatorV2(manila, options).plan([pub], **arguments)


def test_a_hopeless_job_is_named_before_it_runs():
    backend = FakeFez()
    hopeless, usable = (
        laid_out(ising(12, steps, 1.0, 0.9), [SparsePauliOp("IIIIIZIIIIII")], backend) for steps in (80, 3)
    )
    with pytest.warns(ExtrapolationWarning, match="Pub 1 will probably show no signal"):
        EstimatorV2(backend).plan([usable, hopeless])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        EstimatorV2(backend).plan([usable])


def mean_of(letter, width):
    return SparsePauliOp.from_sparse_list([(letter, [qubit], 1 / width) for qubit in range(width)], width)


def test_a_sum_of_many_terms_is_warned_of_their_correlation():
    ghz = QuantumCircuit(30)
    ghz.h(0)
    ghz.cx(range(29), range(1, 30))
    estimator = EstimatorV2(AerSimulator(), {"resilience_level": 0, "seed": 1})
    with pytest.warns(UserWarning, match="fluctuate together") as caught:
        plan = estimator.plan([(ghz, mean_of("Z", 30))], wanted_error=0.01)
    std = estimator.run([(ghz, mean_of("Z", 30))], precision=plan.precision).result()[0].data.stds
    told = float(re.search(r"can be ([\d.]+)\.", str(caught[0].message))[1])
    assert std == pytest.approx(told, rel=0.15)


@pytest.mark.filterwarnings("ignore:The plan reaches")
def test_an_error_that_only_small_values_reach_is_planned_for_without_overspending(manila):
    pub = laid_out(ising(4, 6, field=0.0), [mean_of("X", 4)], manila)
    estimator = EstimatorV2(manila, {"seed": 1, "resilience": {"zne": {"systematic_error": 0.2}}})
    reached = estimator.run([pub]).result()[0].data.stds[0]
    with pytest.warns(UserWarning, match="may be out of reach"):
        plan = estimator.plan([pub], wanted_error=reached)
    assert plan.total_shots < 20 * estimator.plan([pub]).total_shots


def test_the_limit_on_a_jobs_size_is_named_as_the_cause():
    circuit = QuantumCircuit(1)
    circuit.h(0)
    with pytest.raises(InputError, match="one job cannot take enough") as caught:
        EstimatorV2(AerSimulator(), {"resilience_level": 0}).plan([(circuit, "Z")], wanted_error=1e-6)
    assert "extrapolat" not in str(caught.value)


def test_a_job_whose_error_bars_will_be_flagged_is_named_before_it_runs(manila):
    pub = laid_out(ising(4, 40), local_terms(4, ("Z",)), manila)
    with pytest.warns(ExtrapolationWarning, match="will probably be flagged as signal_lost"):
        EstimatorV2(manila, {"default_shots": 1024}).plan([pub])
