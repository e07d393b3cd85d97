"""Corrects rzz angles at the last moment, so that planning sees the circuit that the user meant."""

from collections.abc import Iterable
from dataclasses import replace
from uuid import UUID

import numpy as np
from qiskit.circuit import Parameter

from ...circuits.bindings import Bindings
from ...circuits.tape import OpTable, is_unbound
from ...exceptions import InputError, warn_user
from ...records.rzz_errors import RzzErrors
from ...records.settings import Device
from ..prepared import PreparedCircuit

_FIRST_UUID = 2**64  # past those of the parameters that dispatch makes


def check_record(errors: RzzErrors, circuits: Iterable[PreparedCircuit], device: Device) -> int:
    """How many couplers the record corrects. Warns of those that it lacks, and refuses another device's."""
    if errors.device != device.name:
        raise InputError(
            f"resilience.rzz_errors were measured on {errors.device}, but this backend is {device.name}. "
            "Measure its own with estimator.learn_rzz(pubs)."
        )
    used = {tuple(sorted(op.qubits)) for circuit in circuits for op in circuit.ops if op.name == "rzz"}
    if not used:
        warn_user("resilience.rzz_errors: no effect on circuits without rzz gates.")
    elif missing := sorted(pair for pair in used if pair not in errors):
        warn_user(
            f"resilience.rzz_errors lack {len(missing)} of the job's couplers, such as {missing[0]}, whose "
            "angles are sent uncorrected. Pass these pubs to estimator.learn_rzz, with the same options."
        )
    return sum(pair in errors for pair in used)


def correct_angles(table: OpTable, bindings: Bindings, errors: RzzErrors | None) -> Bindings:
    """Replace each rzz in `table` by the one to send, and return the bindings that the table then needs.

    No expression keeps an angle within [0, π/2] exactly. So an angle that depends on parameters becomes a
    parameter of its own, whose values are added to the bindings.
    """
    parameters, columns = list(bindings.parameters), [bindings.values]
    for index, op in enumerate(table):
        if errors is None or op.name != "rzz" or op.qubits not in errors:
            continue
        if is_unbound(op.params[0]):
            angle = Parameter(f"gezne_rzz_{index}", uuid=UUID(int=_FIRST_UUID + index))
            parameters.append(angle)
            columns.append(errors.angles_to_send(op.qubits, bindings.evaluate(op.params[0])))
        else:
            angle = float(errors.angles_to_send(op.qubits, float(op.params[0])))
        labelled = op.custom and type(op.custom)(angle, label=op.label)
        table[index] = replace(op, params=(angle,), custom=labelled)
    return Bindings(parameters, np.column_stack(columns)) if len(columns) > 1 else bindings
