"""New observables from a job's bits, the bits themselves, and files that keep them."""

import pickle

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp
from qiskit_ibm_runtime.exceptions import RuntimeInvalidStateError
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_gezne import EstimatorV2, InputError, Job, derive, load_job
from qiskit_gezne.records import formats
from tests.common import assert_within, ising, laid_out, local_terms, simulator, zne_of
from tests.estimator.test_preparation import line
from tests.standin import StandIn
from tests.standin.jobs import FAILED

QUICK = {"seed": 1, "simulator": {"infinite_twirls": True}}
ASKED = ["IIZ", "IZI", "ZII", "IXX"]
LATER = ["ZIZ", SparsePauliOp(["III", "IZZ", "IIX"], [1, 2, -1]), "IIZ"]


def pubs_of(backend, observables, layout=(2, 1, 0)):
    circuits = ising(3, 3), ising(3, 2, 0.7)
    return [laid_out(circuit, observables, backend, initial_layout=list(layout)) for circuit in circuits]


def assert_agree(later, beforehand):
    """The twirls and shots differ between the two jobs, so 4.5 error bars is 1 in 10,000.

    Their error bars differ too, by a logarithm of 0.24 ± 0.12 on average: 1 in 1,000, for its long tail.
    """
    differences = []
    for one, other in zip(later, beforehand, strict=True):
        stds = other.data.stds[len(ASKED) :]
        assert_within(one.data.evs, np.hypot(one.data.stds, stds), other.data.evs[len(ASKED) :])
        differences.append(np.log(one.data.stds / stds))
    assert np.abs(differences).mean() < 0.8


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"copies": 2},
        {"resilience_level": 1, "simulator": {}},
        {"resilience": {"measure_method": "matrix"}},
    ],
)
def test_an_observable_evaluated_later_agrees_with_one_asked_for_beforehand(options):
    backend = line("cz", width=8)
    first, both = (
        EstimatorV2(backend, QUICK | options).run(pubs_of(backend, each)) for each in (ASKED, ASKED + LATER)
    )
    assert_agree(first.evaluate(pubs_of(backend, LATER)[0][1]), both.result())


def test_through_the_service_in_another_process_and_from_a_file(tmp_path):
    with StandIn(FakeManilaV2()) as server:
        backend = server.backend()
        estimator = EstimatorV2(backend, {"seed": 1, "default_shots": 2048})
        job, both = (estimator.run(pubs_of(backend, each)) for each in (ASKED, ASKED + LATER))
        later = pubs_of(backend, LATER)[0][1]
        loaded = load_job(server.service, job.job_id())
        evaluated = loaded.evaluate(later)
        assert_agree(evaluated, both.result())
        loaded.save(tmp_path / "job")
        result, usage = job.result(), job.usage()
    saved = Job.load(tmp_path / "job")
    np.testing.assert_array_equal(saved.evaluate(later)[1].data.evs, evaluated[1].data.evs)
    np.testing.assert_array_equal(saved.result()[0].data.stds, result[0].data.stds)
    assert (saved.job_id(), saved.status(), saved.usage()) == (job.job_id(), "DONE", usage)
    assert saved.bits()[0][0].bits == job.bits()[0][0].bits
    assert derive(evaluated, lambda evs: evs[0][0]).std == pytest.approx(evaluated[0].data.stds[0], rel=0.06)


def test_a_file_keeps_the_parts_that_finished(tmp_path):
    with StandIn(FakeManilaV2()) as server:
        options = {"default_shots": 1024, "limits": {"executions": 6000}}
        job = EstimatorV2(server.backend(), options).run(pubs_of(server.backend(), ["IIZ"]))
        server.jobs[job.parts[0].job_id()].end(FAILED)
        with pytest.warns(UserWarning):
            job.save(tmp_path / "job")
            kept, expected = Job.load(tmp_path / "job").result(partial=True), job.result(partial=True)
    assert kept.metadata["missing_parts"] == [0]
    np.testing.assert_array_equal(kept[1].data.evs, expected[1].data.evs)


def test_the_same_observables_give_the_same_result_and_a_dict_picks_pubs(manila):
    pubs = pubs_of(manila, ASKED)
    job = EstimatorV2(manila, QUICK).run(pubs)
    again = job.evaluate({1: pubs[1][1][::-1]})
    np.testing.assert_allclose(again[0].data.evs, job.result()[0].data.evs)
    np.testing.assert_allclose(again[1].data.stds[::-1], job.result()[1].data.stds)
    with pytest.raises(InputError, match="numbered from 0 to 1"):
        job.evaluate({2: pubs[0][1]})


@pytest.mark.parametrize("layout", [(2, 1, 0), (4, 3, 2), (4, 3, 2, 1, 0)])
def test_observables_on_the_users_own_qubits_get_the_pubs_layout(manila, layout):
    width = len(layout)
    circuit, angles = QuantumCircuit(width), 0.5 * np.arange(1, width + 1)
    for qubit, angle in enumerate(angles):
        circuit.ry(angle, qubit)
    job = EstimatorV2(manila, QUICK).run([laid_out(circuit, ["Z" * width], manila, initial_layout=layout)])
    data = job.evaluate(local_terms(width, ["Z"]), apply_layout=True)[0].data
    assert_within(data.evs, data.stds, np.cos(angles))


def test_new_observables_are_broadcast_against_the_parameter_values():
    circuit, angles = QuantumCircuit(2), np.array([0.3, 0.9, 1.5])
    circuit.ry(Parameter("angle"), 0)
    circuit.cx(0, 1)
    job = EstimatorV2(simulator({}), QUICK).run([(circuit, "ZZ", angles[:, None])])
    data = job.evaluate([["IZ"], [{"ZI": 2}]])[0].data
    assert_within(data.evs, data.stds, np.outer([1, 2], np.cos(angles)))
    with pytest.raises(InputError, match=r"shape \(2,\) do not broadcast"):
        job.evaluate(["IZ", "ZI"])


def test_a_long_string_evaluated_later_has_its_preparation_error_removed():
    backend, circuit = line("cz", width=8, gate_error=0.001), QuantumCircuit(8)
    circuit.h(0)
    circuit.cx(range(7), range(1, 8))
    neighbours = [SparsePauliOp.from_sparse_list([("ZZ", [q, q + 1], 1)], 8) for q in range(7)]
    pub = laid_out(circuit, neighbours, backend, initial_layout=range(8))
    job = EstimatorV2(backend, {"seed": 1, "default_shots": 256, "twirling": {"num_randomizations": 32}}).run(
        [pub]
    )
    stored = zne_of(job.evaluate(["Z" + "I" * 6 + "Z"])[0])["stored"]
    assert stored["measured"]["traits"]["unprobed_starts"][-1, 0] >= 7 - 4


@pytest.mark.parametrize(
    ("observable", "message"),
    [
        ("IIYII", "No basis of pub 0 contains the term Y2. It measured Z0 X1 X2; Z0 Z1 Z2"),
        ("ZIIII", "the term Z4"),
        ("IZZ", "apply_layout=True, the 3 that"),
    ],
)
def test_what_was_not_measured_is_refused_by_name(manila, observable, message):
    with pytest.raises(InputError, match=message):
        EstimatorV2(manila, QUICK).run(pubs_of(manila, ASKED)).evaluate([observable])


@pytest.mark.parametrize(("precision", "method"), [(0, "automatic"), (None, "pauli_propagation")])
def test_a_simulation_without_bits_evaluates_only_its_own_terms(manila, tmp_path, precision, method):
    pubs = pubs_of(manila, ASKED)
    EstimatorV2(manila, {"simulator": {"method": method}}).run(pubs, precision=precision).save(
        tmp_path / "job"
    )
    job = Job.load(tmp_path / "job")
    assert job.evaluate(pubs[0][1][0] * 2)[0].data.evs == pytest.approx(2 * job.result()[0].data.evs[0])
    for call in (job.bits, lambda: job.evaluate(pubs_of(manila, LATER)[0][1])):
        with pytest.raises(InputError, match="no bits"):
            call()


def test_a_pickled_job_says_how_to_get_its_bits(manila, tmp_path):
    job = pickle.loads(pickle.dumps(EstimatorV2(manila, QUICK).run(pubs_of(manila, ASKED))))
    for call in (job.bits, lambda: job.evaluate(["IIIIZ"]), lambda: job.save(tmp_path / "job")):
        with pytest.raises(RuntimeInvalidStateError, match=r"load_job.*job.save"):
            call()


@pytest.mark.parametrize("copies", [1, 2])
def test_bits_are_unflipped_in_the_users_order_and_without_probes(copies):
    backend, circuit = line("cz", width=8, gate_error=1e-4), QuantumCircuit(3)
    circuit.x(0)
    circuit.cx(0, 1)
    circuit.ry(Parameter("angle"), 2)
    isa, observables = laid_out(circuit, ["IIZ", "IZI", "XII"], backend, initial_layout=[2, 1, 0])
    job = EstimatorV2(backend, {"seed": 1, "copies": copies}).run(
        [(isa, [[each] for each in observables], [[np.pi / 2], [-np.pi / 2]])]
    )
    (records,), metadata = job.bits(), job.result()[0].metadata
    assert len(records) == 3 * 2 * copies
    for record in records:
        assert (record.basis, record.qubits) == ("XZZ", (0, 1, 2))
        expected = "011" if record.parameters["angle"] > 0 else "111"
        assert record.bits.get_counts()[expected] > 0.97 * record.bits.num_shots
    lowest = sum(each.bits.num_shots for each in records if each.noise_factor == 1) // 2
    assert (
        lowest == metadata["resilience"]["zne"]["shots"][0] - metadata["preparation_shots"]
        and metadata["preparation_shots"]
    )


def test_a_file_that_is_not_a_job_or_is_from_a_later_release_is_refused(manila, tmp_path, monkeypatch):
    path = tmp_path / "job"
    EstimatorV2(manila, QUICK).run(pubs_of(manila, ASKED)).save(path)
    whole = path.read_bytes()
    for content in (b"", b"a,b\n1,2\n", pickle.dumps([1]), whole[: len(whole) // 2], formats.pack_data([1])):
        path.write_bytes(content)
        with pytest.raises(ValueError, match="is not a file that"):
            Job.load(path)
    path.write_bytes(whole)
    monkeypatch.setattr(formats, "FORMAT", 3)
    with pytest.raises(ValueError, match="Upgrade"):
        Job.load(path)
