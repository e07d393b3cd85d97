import copy
import pickle
from concurrent.futures import Future
from types import SimpleNamespace

import numpy as np
import pytest
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.exceptions import RuntimeInvalidStateError

from qiskit_gezne import EstimatorV2, refit
from tests.common import bell, laid_out


@pytest.mark.parametrize("duplicate", [lambda job: pickle.loads(pickle.dumps(job)), copy.deepcopy])
def test_a_local_job_is_waited_for_and_kept_whole(manila, duplicate):
    zne = {"extrapolator": lambda k, a, b: a + b * k, "noise_factors": (1, 3, 5)}
    options = {"default_shots": 256, "resilience": {"zne": zne}}
    job = EstimatorV2(manila, options).run([laid_out(bell(), ["ZZ", "XX"], manila)])
    kept = duplicate(duplicate(job))
    assert (kept.job_id(), kept.status(), kept.metrics()) == (job.job_id(), "DONE", job.metrics())
    assert kept.backend().name == manila.name
    for read in (lambda result: result, lambda result: refit(result, "linear")):
        np.testing.assert_array_equal(read(kept.result())[0].data.evs, read(job.result())[0].data.evs)


def test_a_cancelled_job_stays_cancelled():
    never = SimpleNamespace(submit=lambda *_, **__: Future())
    job = EstimatorV2(AerSimulator(), {"simulator": {"executor": never}}).run([(bell(), "ZZ")])
    job.cancel()
    kept = pickle.loads(pickle.dumps(job))
    assert kept.cancelled()
    with pytest.raises(RuntimeInvalidStateError, match="cancelled"):
        kept.result()
    with pytest.raises(RuntimeInvalidStateError, match="Run its pubs again"):
        kept.resubmit()
