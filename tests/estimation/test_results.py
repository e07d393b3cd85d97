import copy
import pickle

import numpy as np
import pytest
from qiskit_aer.noise import depolarizing_error

from qiskit_gezne import EstimatorV2, refit
from qiskit_gezne.plotting import plot_extrapolation
from tests.common import estimate, ising, local_terms, simulator, zne_of

BACKEND = simulator({"cz": depolarizing_error(0.02, 2)})


@pytest.fixture(scope="module")
def sweep():
    pubs = [(ising(3, steps), local_terms(3)) for steps in (2, 4, 6)]
    return EstimatorV2(BACKEND, {"seed": 1}).run(pubs).result()


def test_refit_takes_the_pubs_together_as_the_first_fit_did(sweep):
    again = refit(pickle.loads(pickle.dumps(sweep)), "gaussian_exponential")
    assert all(np.array_equal(new.data.evs, old.data.evs) for new, old in zip(again, sweep, strict=True))
    alone = refit(type(sweep)([sweep[2]]), "gaussian_exponential")[0]
    assert abs(alone.data.evs - sweep[2].data.evs).max() > 1e-3


def test_the_plot_ends_at_the_reported_value(sweep):
    curve = plot_extrapolation(sweep[2], 0).lines[0]
    assert curve.get_ydata()[0] == pytest.approx(sweep[2].data.evs[0])


def test_metadata_prints_briefly_and_pickles_without_this_package(sweep):
    wide = estimate(BACKEND, (ising(3, 2), local_terms(3) * 30))
    assert len(str(wide.metadata)) < 1400
    assert str(copy.deepcopy(wide.metadata)) == str(wide.metadata)
    assert len(zne_of(wide)["diagnoses"]) == 240
    assert b"qiskit_gezne." not in pickle.dumps(sweep)


def test_the_error_from_shots_alone_is_part_of_the_whole(sweep):
    data = sweep[0].data
    np.testing.assert_array_less(data.ensemble_standard_error, data.stds + 1e-12)
    np.testing.assert_array_less(0.5 * data.stds, data.ensemble_standard_error)
    assert estimate(BACKEND, (ising(3, 2), "IZZ"), precision=0).data.ensemble_standard_error == 0


@pytest.mark.filterwarnings("ignore::qiskit_gezne.ExtrapolationWarning")
@pytest.mark.parametrize("error", [0.6, 1.0])
def test_exact_values_notice_a_lost_signal(error):
    result = estimate(
        simulator({"cz": depolarizing_error(error, 2)}), (ising(3, 8), ["IZZ", "ZII"]), precision=0
    )
    assert "sound" not in zne_of(result)["diagnoses"]


def test_a_reference_is_reported_drawn_and_kept_but_is_no_pub(sweep):
    reference = zne_of(sweep[2])["reference"]
    assert len(sweep) == 3
    # Each of the 24 cz gates that a term's path meets takes 2% of it, and no path meets them all.
    assert 0.1 < reference["rate"] < 24 * 0.021 * 1.3  # it is measured to under a tenth
    assert abs(reference["miss"]) < 4.5 * reference["miss_std"]
    assert zne_of(refit(sweep, "exponential")[2])["reference"] == reference | {"allowance": 0}
    assert any("reference" in text.get_text() for text in plot_extrapolation(sweep[2], 0).get_legend().texts)
