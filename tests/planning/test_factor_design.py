import numpy as np
import pytest
from scipy.sparse import csr_array

from qiskit_gezne.planning.allocation.factor_design import choose_noise_factors


def choose(rate, exact=False, minimum_count=2, reported=True, weights=((1,),)):
    weights = csr_array(np.array(weights, dtype=float))
    options = {"company": weights.shape[1], "minimum_count": minimum_count, "reported": reported}
    return choose_noise_factors(rate, weights, 0 if exact else 12_288, **options)


@pytest.mark.parametrize("rate", [0, 0.3, 1, 50])
@pytest.mark.parametrize("minimum_count", [1, 3, 5, 8])
def test_factors_rise_from_one_and_share_all_the_shots(rate, minimum_count):
    factors, shares = choose(rate, minimum_count=minimum_count)
    assert len(factors) == len(shares) == max(minimum_count, 3)
    assert factors[0] == 1 and (np.diff(factors) > 0).all()
    assert sum(shares) == pytest.approx(1) and min(shares) >= 1 / 12


def test_exact_values_get_odd_factors():
    assert choose(2.0, exact=True)[0] == (1, 3, 5, 7, 9)
    assert choose(2.0, exact=True, minimum_count=6)[0] == (1, 3, 5, 7, 9, 11)


def test_faster_decay_gets_closer_factors():
    assert choose(0.03)[0][-1] > choose(0.2)[0][-1] > choose(0.5)[0][-1] > choose(2)[0][-1]


def test_guessed_rates_are_hedged():
    assert choose(1, reported=False)[0][-1] > choose(1)[0][-1]
    assert choose(0.1, reported=False)[1][0] < choose(0.1)[1][0]


@pytest.mark.parametrize("rate", [0.02, 0.15, 0.9, 1.5])
def test_an_exponential_is_fixed_better_than_by_equal_shots_at_1_3_5(rate):
    def cramer_rao_variance(factors, shares):
        jacobian = np.exp(-rate * np.array(factors)) * np.array([np.ones(3), factors])
        return np.linalg.inv(jacobian * shares @ jacobian.T)[0, 0]

    assert cramer_rao_variance(*choose(rate, weights=np.ones((1, 10)))) < 0.9 * cramer_rao_variance(
        (1, 3, 5), [1 / 3] * 3
    )


@pytest.mark.parametrize("rate", [0.35, 0.6, 1])
def test_a_mean_spends_more_on_its_shared_decay_than_its_terms_do(rate):
    terms, mean = (choose(rate, weights=weights) for weights in (np.eye(40), np.ones((1, 40))))
    assert mean.shares[0] < terms.shares[0]
