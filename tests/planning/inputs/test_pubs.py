"""Pubs from pandas, and pubs that are refused."""

import numpy as np
import pandas as pd
import pytest
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator

from qiskit_gezne import EstimatorV2, InputError
from tests.common import bell, ideal, ising

FIELD, COUPLING = Parameter("field"), Parameter("coupling")
CIRCUIT = ising(2, 2, FIELD, COUPLING)
SWEEP = pd.DataFrame({"field": [0.3, 0.9, 1.4], "coupling": [1.0, 0.2, 0.6]}, index=[5, 3, 1])


def values(pubs):
    result = EstimatorV2(AerSimulator(), {"resilience_level": 0}).run(pubs, precision=np.array(0)).result()
    return [each.data.evs for each in result]


def expected(observable):
    bound = (ising(2, 2, row.field, row.coupling) for row in SWEEP.itertuples())
    return np.array([ideal(circuit, observable) for circuit in bound])


@pytest.mark.parametrize(
    "table",
    [
        SWEEP,
        SWEEP.T,
        SWEEP.convert_dtypes(),
        SWEEP.assign(note="first try"),
        SWEEP.set_axis([FIELD, COUPLING], axis=1),
        SWEEP[["coupling", "field"]].set_axis([0, 1], axis=1),
        [row for _, row in SWEEP.iterrows()],
        dict(SWEEP),
    ],
)
def test_tables_bind_by_name_where_they_have_names(table):
    np.testing.assert_allclose(values([(CIRCUIT, "ZY", table)])[0], expected("ZY"), atol=1e-9)


def test_a_column_sweeps_one_parameter():
    circuit = ising(2, 2, FIELD)
    np.testing.assert_allclose(
        values([(circuit, "ZY", SWEEP.field)])[0], ideal(circuit, "ZY", [0.3, 0.9, 1.4])
    )


def test_tables_of_observables():
    weights, labels = pd.Series([0.5, 2, 1], index=["ZY", "IZ", "ZY"]), pd.DataFrame([["ZY"], ["IZ"]])
    one, array, column = values([(CIRCUIT, each, SWEEP) for each in (weights, labels, weights.index)])
    np.testing.assert_allclose(one, expected(SparsePauliOp(["ZY", "IZ"], [1.5, 2])))
    np.testing.assert_allclose(array, [expected("ZY"), expected("IZ")])
    np.testing.assert_allclose(column, [array[0, 0], array[1, 1], array[0, 2]])


def test_a_table_of_pubs():
    table = pd.DataFrame(
        [
            {"observables": "XX", "circuit": bell(), "note": 1},
            {"observables": "ZY", "circuit": CIRCUIT, "parameter_values": SWEEP.iloc[0]},
        ]
    )
    for pubs in (table, table[["circuit", "observables", "parameter_values"]].set_axis(list("abc"), axis=1)):
        np.testing.assert_allclose(values(pubs), [1, expected("ZY")[0]])


@pytest.mark.parametrize(
    "pub, message",
    [
        ((CIRCUIT, "ZZ", SWEEP.rename(columns={"field": "feild"})), "'field' occurs 0 times"),
        ((CIRCUIT, "ZZ", SWEEP.convert_dtypes().reindex([5, 6])), "finite"),
        ((bell(), pd.DataFrame({"label": ["ZZ"], "weight": [1.0]})), "set_index"),
        ((CIRCUIT, "ZZ"), "no value for 2 of the circuit's 2 parameters"),
        ((CIRCUIT, "ZZ", {"field": 1, "coupling": 1, "time": 1}), "'time', which is no parameter"),
        ((CIRCUIT, "ZZ", np.zeros((2, 3))), r"2 parameters.*\(2, 3\)"),
        ((CIRCUIT, "ZZ", np.ma.array([1, 2], mask=[0, 1])), "masked"),
        ((CIRCUIT, "ZZ", np.array([1, 2j])), "complex"),
        ((CIRCUIT, "ZZ", [[1, 2], [1]]), "rectangular"),
        ((bell(), "ZZ", 0.01), "If that is a precision"),
        ((CIRCUIT,), "length 1"),
    ],
)
def test_refusals_name_the_cause(pub, message):
    with pytest.raises(InputError, match=message):
        values([pub])
