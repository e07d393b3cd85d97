"""Copies of a circuit side by side: where they go, what they cost, and what comes back."""

import json
import pickle
from itertools import combinations

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import CouplingMap, InstructionProperties
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, coherent_unitary_error, depolarizing_error
from qiskit_ibm_runtime import Batch, RuntimeDecoder, RuntimeEncoder, Session
from qiskit_ibm_runtime.fake_provider import FakePeekskill, FakePrague

from qiskit_gezne import EstimatorV2, ExtrapolationWarning, load_job, pool, refit
from qiskit_gezne.dispatch.runtime import limits
from qiskit_gezne.planning import layouts
from qiskit_gezne.planning.allocation.delivery import Delivery
from tests.common import assert_within, ideal, ising, laid_out, zne_of
from tests.standin import StandIn
from tests.standin.validation import executions

LABELS = ["IIZ", "ZZI", "YII"]


def uneven(angle=0.5):
    """No symmetry, so that a mix-up of a copy's qubits shows."""
    circuit = QuantumCircuit(3)
    for _ in range(2):
        circuit.rx(angle, 0)
        circuit.ry(0.2, 1)
        circuit.rx(0.3, 2)
        circuit.rzz(0.4, [0, 1], [1, 2])
    return circuit


def line(width):
    backend = GenericBackendV2(
        width, ["rz", "sx", "x", "cz"], coupling_map=CouplingMap.from_line(width), seed=1
    )
    for qubits in backend.target["cz"]:
        backend.target.update_instruction_properties("cz", qubits, InstructionProperties(7e-8, 0.005))
    return backend


def first_three(backend, circuit=None):
    return laid_out(circuit or uneven(), LABELS, backend, initial_layout=[0, 1, 2])


def planned(backend, pub, copies, **options):
    return EstimatorV2(backend, {"copies": copies} | options).plan([pub])


@pytest.fixture(scope="module")
def running_server():
    with StandIn(FakePrague()) as server:
        yield server


@pytest.fixture
def server(running_server):
    running_server.reset()
    running_server.schedule(seed=1)
    return running_server


@pytest.mark.parametrize("fake", [FakePrague, FakePeekskill])
def test_copies_run_gate_for_gate_with_an_idle_qubit_between(fake):
    backend = fake()
    isa, observables = laid_out(uneven(), LABELS, backend)
    own, *others = planned(backend, (isa, observables), "auto").pubs[0].copy_qubits
    assert set(own) == set(isa.layout.final_index_layout()) and len(others) >= 2
    for copy in others:
        moved = dict(zip(own, copy, strict=True))
        for gate in isa.data:
            qubits = tuple(moved[isa.find_bit(qubit).index] for qubit in gate.qubits)
            assert (backend.target[gate.name][qubits].error or 0) < 0.1
    for first, second in combinations([own, *others], 2):
        assert min(backend.coupling_map.distance(a, b) for a in first for b in second) >= 2


@pytest.mark.parametrize(
    ("name", "qubits", "error"), [("cz", (5, 6), 1.0), ("measure", (5,), 0.3), ("cz", (5, 6), 0.04)]
)
def test_faulty_and_poor_qubits_are_avoided(name, qubits, error):
    backend = line(13)
    for direction in {qubits, qubits[::-1]}:
        backend.target.update_instruction_properties(name, direction, InstructionProperties(7e-8, error))
    for copy in planned(backend, first_three(backend), 3).pubs[0].copy_qubits:
        assert not set(qubits) <= set(copy)


def test_shots_count_samples_so_copies_divide_the_price():
    backend = line(15)
    one, four = (planned(backend, first_three(backend), copies, default_shots=16_384) for copies in (1, 4))
    assert (one.pubs[0].copies, four.pubs[0].copies) == (1, 4)
    assert 4 * four.total_shots == one.total_shots
    assert 4 * (four.device_seconds - 2) == pytest.approx(one.device_seconds - 2, rel=0.02)
    samples = [
        sum(plan.pubs[0].shots) + plan.pubs[0].reference_shots / plan.pubs[0].bases for plan in (one, four)
    ]
    assert samples == [3 * 16_384] * 2
    assert "4 copies side by side" in repr(four)


def test_many_copies_at_default_shots_keep_their_probes_and_references():
    backend = line(63)
    (pub,) = planned(backend, first_three(backend), 16).pubs
    assert pub.preparation_shots > 0 and pub.reference_shots > 0
    assert sum(pub.shots) + pub.reference_shots / pub.bases == 3 * 4096


def test_the_plan_mentions_copies_where_they_would_save_much(manila):
    backend = line(60)
    assert "options.copies" in repr(planned(backend, first_three(backend), 1))
    assert "options.copies" not in repr(planned(backend, first_three(backend), 1, default_shots=64))
    assert "options.copies" not in repr(planned(manila, first_three(manila), 1))


def test_auto_stops_at_copies_that_would_not_help():
    backend = line(15)
    for qubits in backend.target["cz"]:
        if min(qubits) >= 7:
            backend.target.update_instruction_properties("cz", qubits, InstructionProperties(7e-8, 0.045))
    pub = first_three(backend, ising(3, 6))
    assert [planned(backend, pub, copies).pubs[0].copies for copies in ("auto", 4)] == [2, 4]


def with_a_measurement():
    circuit = QuantumCircuit(3, 1)
    circuit.measure(0, 0)
    circuit.compose(uneven(), inplace=True)
    return circuit


@pytest.mark.parametrize(
    ("backend", "circuit", "options", "reason"),
    [
        (line(5), uneven(), {}, "has room for 1 of this 3-qubit|no other copy fits"),
        (line(9), with_a_measurement(), {}, "'measure'"),
        (line(9), uneven(), {"twirling": {"strategy": "all"}}, "every qubit of the chip"),
        (AerSimulator(), uneven(), {}, "no coupling map"),
    ],
)
def test_a_number_is_refused_and_auto_falls_back(backend, circuit, options, reason):
    pub = (circuit, LABELS) if isinstance(backend, AerSimulator) else first_three(backend, circuit)
    with pytest.raises(ValueError, match=reason):
        EstimatorV2(backend, {"copies": 2} | options).run([pub])
    with pytest.warns(UserWarning, match=reason):
        plan = planned(backend, pub, "auto", **options)
    assert plan.pubs[0].copies == 1 and "one copy, because" in repr(plan)


def test_a_loop_over_bound_circuits_searches_once(monkeypatch):
    searches, original = [], layouts.LayoutSearch.__init__
    monkeypatch.setattr(layouts.LayoutSearch, "__init__", lambda *args: searches.append(original(*args)))
    backend = line(11)
    estimator = EstimatorV2(backend, {"copies": 2, "default_shots": 128})
    isa, observables = first_three(backend, uneven(Parameter("angle")))
    for angle in (0.1, 0.2, 0.3):
        estimator.plan([(isa.assign_parameters([angle]), observables)])
    assert len(searches) == 1


def test_copies_are_simulated_apart_and_fitted_together():
    backend = line(39)  # a density matrix of all thirty qubits would be refused
    options = {"seed": 1, "copies": 10, "default_shots": 10_240}
    options["simulator"] = {"method": "density_matrix", "scheduled_device": True}
    result = EstimatorV2(backend, options).run([first_three(backend)]).result()
    data, sources = result[0].data, zne_of(result[0])["sources"]
    assert_within(data.evs, data.stds, ideal(uneven(), LABELS))
    assert_within(sources["evs"], sources["stds"], ideal(uneven(), LABELS)[:, None])
    assert (data.stds < sources["stds"].min(axis=1) / 1.8).all()
    assert len(result[0].metadata["copies"]["qubits"]) == 10
    saved = json.loads(json.dumps(result, cls=RuntimeEncoder), cls=RuntimeDecoder)
    for copy in (saved, pickle.loads(pickle.dumps(result))):
        np.testing.assert_allclose(refit(copy, "gaussian_exponential")[0].data.evs, data.evs)


def test_crowding_makes_gates_worse_only_among_copies():
    backend = line(7)
    pub = first_three(backend, ising(3, 10, field=0.05))

    def signal(copies, crowding):
        simulator = {"scheduled_device": {"enable": True, "crowding": crowding}, "infinite_twirls": True}
        options = {
            "seed": 1,
            "copies": copies,
            "simulator": simulator,
            "resilience": {"zne": {"noise_factors": (1, 3)}},
        }
        return EstimatorV2(backend, options).run([pub]).result()[0].data.evs_noise_factors[0, 1]

    assert signal(1, 3) == signal(1, 1)
    assert signal(2, 3) < signal(2, 1) - 0.1


def test_a_copy_that_gives_a_wrong_value_is_named():
    backend = line(15)
    model = NoiseModel(basis_gates=["rz", "sx", "x", "cz"])
    model.add_all_qubit_quantum_error(depolarizing_error(0.005, 2), "cz")
    model.add_quantum_error(coherent_unitary_error([[0, 1], [1, 0]]), "reset", [9])
    circuit = QuantumCircuit(3)
    circuit.reset(1)
    circuit.compose(uneven(), inplace=True)
    simulator = AerSimulator.from_backend(backend, noise_model=model)
    with pytest.warns(ExtrapolationWarning, match="disagree"):
        result = (
            EstimatorV2(simulator, {"seed": 1, "copies": 4}).run([first_three(backend, circuit)]).result()[0]
        )
    (outlier,) = zne_of(result)["sources"]["outliers"]
    assert 9 in result.metadata["copies"]["qubits"][outlier]
    assert_within(result.data.evs, result.data.stds, ideal(uneven(), LABELS))
    assert result.data.stds.max() < 0.04


@pytest.mark.parametrize("sharing", [None, 8])
def test_a_device_runs_all_copies_in_each_circuit_with_twirls_of_their_own(server, monkeypatch, sharing):
    monkeypatch.setattr(Delivery, "twirls_per_circuit", lambda *_: sharing)
    backend = server.backend()
    isa, observables = laid_out(uneven(Parameter("angle")), LABELS[:2], backend)
    pub = isa, [[observable] for observable in observables], [[0.3], [0.6]]
    estimator = EstimatorV2(backend, {"seed": 1, "copies": 4, "default_shots": 4096})
    plan, job = estimator.plan([pub]), estimator.run([pub])
    result = load_job(server.service, job.job_id()).result()[0]
    expected = np.array([ideal(uneven(angle), LABELS[:2]) for angle in (0.3, 0.6)]).T
    assert_within(result.data.evs, result.data.stds, expected)
    assert_within(zne_of(result)["sources"]["evs"], zne_of(result)["sources"]["stds"], expected[..., None])
    assert zne_of(result)["reference"] is not None

    program = server.jobs[job.job_id()].program
    assert (executions(program), len(program.items)) == (plan.total_shots, plan.circuits)
    circuit = max((item.circuit for item in program.items), key=len)
    assert circuit.num_nonlocal_gates() == 4 * isa.num_nonlocal_gates() * plan.pubs[0].noise_factors[-1]
    # Side by side, and not one after the other.
    assert circuit.estimate_duration(backend.target) < 1.5 * plan.pubs[0].durations[-1] + 3e-6
    x_gates = [circuit.find_bit(gate.qubits[0]).index for gate in circuit.data if gate.name == "x"]
    assert len({tuple(x_gates.count(q) for q in copy) for copy in plan.pubs[0].copy_qubits}) > 1


@pytest.mark.parametrize("mode", [Session, Batch])
def test_split_jobs_with_copies_can_be_pooled(server, monkeypatch, mode):
    monkeypatch.setattr(limits, "MAX_EXECUTIONS", 2500)
    backend = server.backend()
    pubs = [laid_out(uneven(), LABELS[:2], backend)]
    pubs[0][0].barrier()  # across the whole chip, as measure_all() leaves one
    with mode(backend) as opened:
        estimator = EstimatorV2(opened, {"seed": 1, "copies": 4, "default_shots": 4096})
        jobs = [estimator.run(pubs) for _ in range(2)]
    assert len(jobs[0].parts) > 1
    first, pooled = jobs[0].result()[0].data, pool([job.result() for job in jobs])[0].data
    assert_within(pooled.evs, pooled.stds, ideal(uneven(), LABELS[:2]))
    assert (pooled.stds < first.stds).all()


def test_copies_without_extrapolation_are_averaged():
    backend = line(11)
    pub = first_three(backend)
    one, three = (
        EstimatorV2(backend, {"seed": 1, "resilience_level": 1, "copies": copies}).run([pub]).result()[0].data
        for copies in (1, 3)
    )
    assert_within(three.evs, np.hypot(one.stds, three.stds), one.evs)
    # Counting one copy's shots, or each three times, would change them by √3.
    assert abs(np.log(three.stds / one.stds).mean()) < np.log(1.5)


@pytest.mark.parametrize("factors", [(1, 1.3, 2.1), (3, 1, 5), (1, 3, 1)])
def test_copies_give_one_column_for_each_factor_that_was_asked_for(factors):
    backend = line(14)
    circuit = ising(4, 5)
    pub = laid_out(circuit, ["IIZZ"], backend, initial_layout=range(4))
    options = {"simulator": {"infinite_twirls": True}, "resilience": {"zne": {"noise_factors": factors}}}
    exact = EstimatorV2(backend, options).run([pub], precision=0).result()[0].data.evs_noise_factors
    results = [
        EstimatorV2(backend, options | {"copies": 3, "seed": seed}).run([pub]).result() for seed in (1, 2)
    ]
    for (result,) in (*results, pool(results[:1])):
        assert zne_of(result)["noise_factors"] == pytest.approx(factors, abs=0.02)
        assert_within(result.data.evs_noise_factors, result.data.stds_noise_factors, exact)
    (pooled,) = pool(results)
    twirling = pooled.metadata["twirling"]
    assert zne_of(pooled)["shots"] == [count * twirling["shots_per_twirl"] for count in twirling["twirls"]]
    assert_within(pooled.data.evs, pooled.data.stds, ideal(circuit, ["IIZZ"]))
