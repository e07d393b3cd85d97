"""The table and the methods paragraph."""

import sys

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp

from qiskit_gezne import EstimatorV2, methods_paragraph, pool, refit, time_sweep, to_dataframe
from tests.common import ising, laid_out, simulator, zne_of

QUICK = {"simulator": {"infinite_twirls": True}}


@pytest.mark.parametrize("name", ["field", "value", "=1+1", "NA", "$θ_1$"])
def test_a_table_has_a_row_for_each_value_on_the_users_own_qubits(manila, name):
    observables = ["IIZ", SparsePauliOp(["III", "XXI", "ZII"], [3, -0.5, -1])]
    isa, laid = laid_out(ising(3, 2, Parameter(name)), observables, manila, initial_layout=[4, 3, 2])
    pubs = [(isa, [[each] for each in laid], [[0.1], [0.2], [0.3]]), laid_out(ising(2, 1), ["YZ"], manila)]
    result = EstimatorV2(manila, QUICK).run(pubs).result()
    table = to_dataframe(result)
    assert table["pub"].tolist() == [0] * 6 + [1]
    assert table["observable"].tolist() == ["Z0"] * 3 + ["3 - Z2 - 0.5 X1 X2"] * 3 + ["Z0 Y1"]
    np.testing.assert_array_equal(table[f"param_{name}"], [0.1, 0.2, 0.3] * 2 + [np.nan])
    first = table[table["pub"] == 0]
    np.testing.assert_array_equal(first["value"], result[0].data.evs.ravel())
    np.testing.assert_array_equal(first["measured"], result[0].data.evs_noise_factors[..., 0].ravel())
    np.testing.assert_allclose(np.hypot(table["statistical_std"], table["systematic_std"]), table["std"])
    assert first["diagnosis"].tolist() == zne_of(result[0])["diagnoses"].ravel().tolist()


def test_a_long_sum_is_cut_short_and_a_result_without_zne_has_a_table_too(manila):
    pub = laid_out(
        ising(5, 1), [SparsePauliOp.from_sparse_list([("Z", [q], 1) for q in range(5)], 5)], manila
    )
    (row,) = to_dataframe(EstimatorV2(manila, {"resilience_level": 1}).run([pub]).result()).itertuples()
    assert row.observable.endswith("+ ... (5 terms)")
    assert row.measured == row.value and row.diagnosis is None


def test_a_plan_is_a_table_with_a_row_for_each_pub(manila):
    plan = EstimatorV2(manila).plan(
        [laid_out(ising(2, 2, field), ["ZZ"], manila) for field in (0.1, 0.2, 0.3)]
    )
    headings, *rows = repr(plan).splitlines()[1:5]
    assert [row.split()[0] for row in rows] == ["0", "1", "2"]
    assert {len(row) for row in rows} == {len(headings)}
    table = to_dataframe(plan)
    assert table["noise_factors"].tolist() == [pub.noise_factors for pub in plan.pubs]
    assert 0.8 * (plan.device_seconds - 2) < table["device_seconds"].sum() < plan.device_seconds - 2


def test_without_pandas_the_remedy_is_named(manila, monkeypatch):
    plan = EstimatorV2(manila).plan([laid_out(ising(2, 1), ["ZZ"], manila)])
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="pip install pandas"):
        to_dataframe(plan)


def run(backend, precision=None, **options):
    return (
        EstimatorV2(backend, options)
        .run([laid_out(ising(3, 3), ["IZI"], backend)], precision=precision)
        .result()
    )


def test_the_paragraph_states_what_ran_and_cites_only_that(manila):
    result = run(manila, seed=1)
    text, zne = methods_paragraph(result), zne_of(result[0])
    assert "1 expectation value on a simulation of fake_manila" in text
    assert f"{sum(zne['shots']):,} shots" in text and f"{result.metadata['executions']:,} executions" in text
    assert "each period" in text and "No prior was placed on the values" in text and "Clifford" in text
    assert [line[:3] for line in text.splitlines()[2:]] == [f"[{number}]" for number in range(1, 7)]

    plain = methods_paragraph(run(manila, resilience_level=1))
    assert "not extrapolated" in plain and "Pauli twirls" not in plain and "Wang" not in plain
    assert "'linear'" in methods_paragraph(refit(result, "linear"))
    assert "2 jobs" in methods_paragraph(pool([result, run(manila, seed=2)]))
    assert "exact values" in methods_paragraph(run(manila, 0))
    assert "No reference circuit" in methods_paragraph(
        run(manila, resilience={"zne": {"reference": False}}, **QUICK)
    )


def test_the_paragraph_of_a_sweep_claims_only_what_its_fit_did(manila):
    result = EstimatorV2(manila, QUICK).run(time_sweep(None, ising(3, 1), [4, 1, 2], "IZI", manila)).result()
    text, linear = methods_paragraph(result), methods_paragraph(refit(result, "linear"))
    assert "1 to 4 steps shared their decay" in text and "the reported errors" in text
    assert "shared their decay" not in linear and "model's own error is not" in linear
    worst = max((zne_of(pub)["reference"]["miss"] for pub in result), key=abs)
    assert f"by {worst:+.1%} ±" in text
    assert "typical gate errors" in methods_paragraph(run(simulator({})))


def test_the_paragraph_counts_flags(manila):
    circuit = QuantumCircuit(2)
    circuit.cx(0, 1)
    circuit.reset(1)
    circuit.cx(0, 1)
    text = methods_paragraph(EstimatorV2(manila).run([laid_out(circuit, ["ZZ"], manila)]).result())
    assert "instructions reset was not amplified" in text and "(1 unamplified_noise)" in text
