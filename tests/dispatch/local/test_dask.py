import os
from pathlib import Path

import numpy as np
import pytest
from distributed import Client, LocalCluster
from qiskit.circuit import Parameter

from qiskit_gezne import EstimatorV2
from tests.common import estimate, ising, laid_out
from tests.loopback import LOOPBACK


def die_once(marker, function, *arguments):
    if not Path(marker).exists():
        Path(marker).touch()
        os._exit(1)
    return function(*arguments)


class KillsAWorker:
    """Passes tasks to a Dask client, and lets the third take its worker process down."""

    def __init__(self, client, marker):
        self._client, self._marker, self._count = client, str(marker), 0

    def submit(self, function, *arguments):
        self._count += 1
        if self._count == 3:
            return self._client.submit(die_once, self._marker, function, *arguments)
        return self._client.submit(function, *arguments)


@pytest.fixture(scope="module")
def client():
    options = {
        "host": LOOPBACK,
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": f"{LOOPBACK}:0"},
    }
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, preload=["tests.dispatch.local.worker_guard"], **options
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


def test_seeded_results_are_the_same_on_dask_even_if_a_worker_dies(client, manila, tmp_path):
    circuit, (observable,) = laid_out(ising(3, 3, Parameter("field")), ["ZYZ"], manila)
    pub = circuit, observable, np.linspace(0, 1, 200)[:, None]
    expected = estimate(manila, pub, default_shots=256).data
    for executor in (client, KillsAWorker(client, tmp_path / "died")):
        estimator = EstimatorV2(manila, {"seed": 1, "default_shots": 256})
        estimator.options.simulator.executor = executor
        data = estimator.run([pub]).result()[0].data
        np.testing.assert_array_equal(data.evs_noise_factors, expected.evs_noise_factors)
        np.testing.assert_array_equal(data.evs, expected.evs)
    assert (tmp_path / "died").exists()
