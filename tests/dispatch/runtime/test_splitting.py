"""Work past the service's limits, and the plan that is shown beforehand."""

from collections import Counter
from itertools import combinations, groupby

import numpy as np
import pytest
from qiskit import transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import efficient_su2
from qiskit.quantum_info import SparsePauliOp

from qiskit_gezne import EstimatorV2, pool
from qiskit_gezne.dispatch.runtime import limits
from qiskit_gezne.planning.allocation.delivery import Delivery
from qiskit_gezne.records.formats import FORMAT, load_plan
from tests.common import ising, laid_out, zne_of
from tests.standin import FAILED
from tests.standin.validation import executions

from .workloads import SHOTS, assert_as_simulated, options, places, stored, submit, swept_pub, twirls

CALIBRATION = -1


def test_the_documented_limit_on_executions_splits_a_job(server, backend, pub):
    server.hold = True
    job = submit(backend, pub, twirling=twirls(24, 100_000))
    sizes = [executions(each.program) for each in stored(server, job)]
    assert len(sizes) == 2
    assert max(sizes) <= server.limits.executions
    assert sum(sizes) == (24 * 3 * 2 + 12) * 100_000


def test_every_part_holds_all_factors_interleaved(server, backend, pub, monkeypatch):
    monkeypatch.setattr(limits, "MAX_EXECUTIONS", 2 * 14 * 4 * 16)
    server.hold = True
    no_probes = {"preparation_mitigation": False}
    job = EstimatorV2(backend, options(twirling=twirls(24, 16), resilience=no_probes)).run([pub, pub])
    assert len(job.parts) > 2
    for part in stored(server, job):
        for index in (0, 1):
            factors = [factor for pub_index, factor in places(part) if pub_index == index]
            assert Counter(factors) == dict.fromkeys(range(3), len(factors) / 3)
            assert max(len(list(run)) for _, run in groupby(factors)) == 1
        assert (CALIBRATION, 0) in places(part)


@pytest.mark.parametrize(
    ("ours", "theirs", "value"),
    [
        ("MAX_PAYLOAD_BYTES", "payload_bytes", 25_000),
        ("MAX_SECONDS", "seconds", 1.5),
        ("MAX_CONTROL_INSTRUCTIONS", "control_instructions_per_qubit", 2_500),
    ],
)
def test_parts_keep_to_each_limit(server, backend, pub, manila, monkeypatch, ours, theirs, value):
    monkeypatch.setattr(limits, ours, value)
    setattr(server.limits, theirs, value)
    job = submit(backend, pub, twirling=twirls(6, SHOTS))
    assert len(job.parts) > 1
    assert_as_simulated(job.result()[0], manila, pub)


def test_the_payload_of_a_sweep_is_neither_overrun_nor_wasted(server, backend, monkeypatch):
    monkeypatch.setattr(limits, "MAX_PAYLOAD_BYTES", 500_000)
    server.hold, circuit = True, transpile(efficient_su2(2, reps=10), backend, seed_transpiler=1)
    values = np.random.default_rng(1).random((200, circuit.num_parameters))
    pub = (circuit, SparsePauliOp("ZZ").apply_layout(circuit.layout), values)
    sizes = [each.size for each in stored(server, submit(backend, pub, twirling=twirls(3, 8)))]
    assert len(sizes) > 1
    assert 250_000 < max(sizes) < 500_000


def test_a_sweep_is_split_by_rows_and_a_lost_row_is_nan(server, backend, manila, monkeypatch):
    monkeypatch.setattr(limits, "MAX_EXECUTIONS", 12 * 512)
    pub, changes = swept_pub(backend)[0], {"resilience": {"measure_mitigation": False}}
    with pytest.warns(UserWarning, match="no effect"):
        job = submit(backend, pub, twirling=twirls(1, 512), **changes)
    assert len(job.parts) == 2
    stored(server, job)[1].end(FAILED)
    with pytest.warns(UserWarning, match="1 of 2 parts"):
        partial_result = job.result(partial=True)
    partial = partial_result[0].data
    job.resubmit()
    whole, kept = job.result()[0].data, np.isfinite(partial.evs)
    assert kept.sum() == kept.size / 2
    np.testing.assert_array_equal(partial.evs_noise_factors[kept], whole.evs_noise_factors[kept])
    assert np.isfinite(whole.evs).all()

    # What the partial result lacks is measured by the other job alone, and is no surer for being pooled.
    other = EstimatorV2(backend, options(seed=6)).run([pub]).result()
    pooled = pool([partial_result, other])[0].data
    for field in ("evs_noise_factors", "ensemble_stds_noise_factors"):
        np.testing.assert_allclose(pooled[field][~kept], other[0].data[field][~kept])


@pytest.mark.parametrize("method", ["run", "plan"])
@pytest.mark.parametrize(
    ("limit", "value", "message"),
    [
        ("MAX_EXECUTIONS", 500, "room for 500 executions, but the least of pub 0 .* takes 768"),
        ("MAX_PAYLOAD_BYTES", 1000, "room for 0 bytes"),
        ("MAX_TWO_QUBIT_GATES", 19, "has 20 when folded"),
    ],
)
def test_what_cannot_be_split_is_refused(server, backend, pub, monkeypatch, method, limit, value, message):
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(ValueError, match=message):
        getattr(EstimatorV2(backend, options()), method)([pub])
    assert not server.jobs


def test_the_plan_is_what_is_then_sent(server, backend):
    server.hold = True
    pub = laid_out(ising(3, 4), ["ZZI", "IYY"], backend, initial_layout=[0, 1, 2])
    estimator = EstimatorV2(backend, {"seed": 1, "default_shots": 1024})
    plan = estimator.plan([pub])
    assert not server.jobs
    (job,) = stored(server, remote := estimator.run([pub]))
    server.run(job)
    (planned,), zne = plan.pubs, zne_of(remote.result()[0])
    assert (plan.circuits, plan.total_shots) == (len(job.program.items), executions(job.program))
    assert (planned.periods, planned.bases) == (4, 2)
    told = remote.result().metadata
    assert (told["executions"], told["calibration_executions"]) == (executions(job.program), 1024)
    assert (list(planned.noise_factors), list(planned.shots)) == (zne["noise_factors"], zne["shots"])
    assert 1 > planned.expected_signal[0] > planned.expected_signal[-1] > 0
    between_shots = backend.target["reset"][(0,)].duration + backend.default_rep_delay + 3.6e-6
    scheduled = sum(
        item.size() * (item.circuit.estimate_duration(backend.target) + between_shots)
        for item in job.program.items
    )
    assert plan.device_seconds - 2 == pytest.approx(job.program.shots * scheduled, rel=0.005)
    assert f"{plan.total_shots:,} shots" in repr(plan)


def test_the_price_leaves_out_a_reset_that_is_turned_off(backend, pub):
    with_reset, without = (
        EstimatorV2(backend, options(execution={"init_qubits": on})).plan([pub]) for on in (True, False)
    )
    per_shot = (with_reset.device_seconds - without.device_seconds) / without.total_shots
    assert per_shot == pytest.approx(backend.target["reset"][(0,)].duration)


def test_a_steady_drift_meets_all_factors_alike_in_few_shared_circuits(server, backend, pub, monkeypatch):
    monkeypatch.setattr(Delivery, "twirls_per_circuit", lambda *_: 1000)
    server.hold = True
    (job,) = stored(server, submit(backend, pub, twirling=twirls(300, 16)))
    sizes = np.array([item.size() for item in job.program.items])
    times = (sizes.cumsum() - sizes / 2) / sizes.sum()
    mean_times = [times[[place == (0, factor) for place in places(job)]].mean() for factor in range(3)]
    assert np.ptp(mean_times) < 0.05


def test_every_part_of_a_large_sweep_calibrates_its_readout(server, backend, monkeypatch):
    monkeypatch.setattr(Delivery, "twirls_per_circuit", lambda *_: 1000)
    server.hold = True
    pub = swept_pub(backend, bindings=40)[0]
    estimator = EstimatorV2(backend, {"twirling": twirls(300, 1000)})
    parts = stored(server, estimator.run([pub]))
    assert len(parts) > 6
    assert all((CALIBRATION, 0) in places(part) for part in parts)
    assert sum(executions(part.program) for part in parts) == estimator.plan([pub]).total_shots


def test_pubs_of_very_different_precision_share_a_job(server, backend, pub):
    server.hold = True
    estimator = EstimatorV2(backend)
    pubs = [(*pub, None, precision) for precision in (0.05, 0.001)]
    apart = sum(estimator.plan([each]).total_shots for each in pubs)
    sent = sum(executions(part.program) for part in stored(server, estimator.run(pubs)))
    assert sent == pytest.approx(apart, rel=0.01)


def test_the_stored_plan_does_not_grow_as_terms_times_bindings(server):
    backend, rng = server.backend("prague"), np.random.default_rng(0)
    circuit = transpile(ising(1, 1, Parameter("field")), backend, initial_layout=[0])
    strings = [("ZZZ", qubits, rng.normal()) for qubits in combinations(range(32), 3)]
    observable = SparsePauliOp.from_sparse_list(strings, backend.num_qubits)
    estimator, values = EstimatorV2(backend, {"resilience_level": 0, "default_shots": 1}), rng.random((40, 1))
    server.hold = True
    few, many = (stored(server, estimator.run([(circuit, observable, values[:n])]))[0] for n in (4, 40))
    assert many.size < 1.5 * few.size
    passthrough = many.program.passthrough_data["qiskit_gezne"]
    sums = load_plan(passthrough["plan"], FORMAT)[0].pubs[0].sums
    assert sums.weights.sum(axis=1) == pytest.approx([observable.coeffs.sum().real] * 40)
    assert sums.bindings.tolist() == np.arange(40).repeat(len(strings)).tolist()
