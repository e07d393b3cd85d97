"""Options given as Runtime's objects, or as NumPy and pandas values."""

import pickle
import warnings
from functools import reduce

import numpy as np
import pandas as pd
import pytest
from qiskit_aer import AerSimulator
from qiskit_aer.noise import depolarizing_error
from qiskit_ibm_runtime import options_models as stock

from qiskit_gezne import EstimatorV2
from tests.common import assert_within, bell, estimate, simulator


def test_later_edits_count_and_the_last_edit_wins():
    options = stock.EstimatorOptions(default_shots=100)
    estimator = EstimatorV2(AerSimulator(), options)
    options.default_shots, options.resilience.zne.noise_factors = 640, (1, 3)
    assert estimator.plan([(bell(), "ZZ")]).pubs[0].shots == (640, 640)
    options.environment.job_tags.append("late")
    estimator.options.default_shots = 300
    assert (estimator.options.default_shots, estimator.options.environment.job_tags) == (300, ["late"])
    options.default_shots, options.resilience = 400, stock.ResilienceOptions()
    assert (estimator.options.default_shots, estimator.options.resilience.zne.noise_factors) == (400, "auto")
    assert estimator.options.resilience.zne.amplifier == "period_folding"
    assert options.resilience.zne.amplifier == "gate_folding"
    assert pickle.loads(pickle.dumps(estimator.options)) == estimator.options


def test_later_edits_to_a_group_count_until_it_is_replaced():
    zne, simulation = stock.ZneOptions(), stock.SimulatorOptions()
    estimator = EstimatorV2(AerSimulator(), {"resilience": {"zne": zne}})
    estimator.options.simulator = simulation
    zne.extrapolator, simulation.seed_simulator = "linear", 3
    assert estimator.finalize_options().resilience.zne.extrapolator == "linear"
    assert estimator.options.simulator.seed_simulator == 3
    estimator.options = {}
    zne.extrapolator = "exponential"
    assert estimator.options.resilience.zne.extrapolator == "gaussian_exponential"


VALUES = [
    ("resilience.zne.noise_factors", np.linspace(1, 3, 3), [1, 2, 3]),
    ("resilience.zne.noise_factors", pd.Series([1, 3], index=[7, 2]), [1, 3]),
    ("resilience.zne.extrapolated_noise_factors", pd.Index([0, 0.5]), [0, 0.5]),
    ("resilience.zne.extrapolator", np.array(["linear", "exponential"]), ["linear", "exponential"]),
    ("resilience.zne.periods", np.int64(4), 4),
    ("resilience.zne_mitigation", np.bool_(True), True),
    ("resilience_level", np.int32(1), 1),
    ("seed", np.uint64(2**63), 2**63),
    ("default_precision", np.array(0.5, dtype=np.float32), 0.5),
    ("twirling.num_randomizations", np.int64(8), 8),
    ("twirling.enable_gates", np.bool_(False), False),
    ("environment.job_tags", np.array(["a", "b"]), ["a", "b"]),
]


@pytest.mark.parametrize("path, value, expected", VALUES)
def test_numpy_and_pandas_values(path, value, expected):
    *groups, name = path.split(".")
    by_dict = EstimatorV2(
        AerSimulator(), reduce(lambda inner, key: {key: inner}, groups[::-1], {name: value})
    )
    by_attribute = EstimatorV2(AerSimulator())
    setattr(reduce(getattr, groups, by_attribute.options), name, value)
    for estimator in (by_dict, by_attribute):
        found = reduce(getattr, path.split("."), estimator.options)
        assert found == expected and type(found) is type(expected)


def test_a_row_of_a_table_as_options():
    row = pd.DataFrame({"seed": [3], "default_shots": [128], "resilience_level": [1]}).iloc[0]
    options = EstimatorV2(AerSimulator(), row).options
    assert (options.seed, options.default_shots, options.resilience_level) == (3, 128, 1)


def test_repeated_noise_factors_are_pooled():
    backend = simulator({"cz": depolarizing_error(0.1, 2)})
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        once, twice = (
            estimate(
                backend, (bell(), "ZZ"), zne={"noise_factors": factors, "extrapolator": "exponential"}
            ).data
            for factors in ((1, 3), (1, 3, 1, 3))
        )
    assert twice.evs_noise_factors.shape == (4,)
    assert_within(twice.evs, twice.stds, 1)
    assert twice.stds / once.stds == pytest.approx(2**-0.5, rel=0.25)
