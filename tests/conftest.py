import os
import sys

import numpy as np
import pytest

from .loopback import allow_only_loopback

allow_only_loopback()
os.environ.setdefault("MPLBACKEND", "Agg")


def pytest_addoption(parser):
    parser.addoption("--seed-shift", type=int, default=0, help="draw other twirls, shots and test data")


@pytest.fixture(autouse=True, scope="session")
def shifted_seeds(request):
    """Shows whether a statistical test passes on its merits, or on a lucky seed."""
    shift = request.config.getoption("--seed-shift")
    if not shift:
        yield
        return
    from qiskit_gezne import EstimatorV2

    default_rng, next_seed = np.random.default_rng, EstimatorV2._next_seed

    def shifted_rng(seed=None):
        in_a_test = sys._getframe(1).f_globals["__name__"].startswith("tests.")
        return default_rng([seed, shift] if in_a_test and isinstance(seed, int) else seed)

    def shifted_seed(*arguments):
        seed = next_seed(*arguments)
        return np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, shift))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(np.random, "default_rng", shifted_rng)
        patch.setattr(EstimatorV2, "_next_seed", shifted_seed)
        yield


@pytest.fixture(scope="session")
def manila():
    from qiskit_ibm_runtime.fake_provider import FakeManilaV2

    return FakeManilaV2()
