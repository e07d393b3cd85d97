"""Fake backends with the fractional gates that their devices have."""

import copy
from math import pi
from typing import Any

from qiskit.circuit import Parameter
from qiskit.circuit.library import RXGate, RZZGate
from qiskit.providers import BackendV2
from qiskit.transpiler import InstructionProperties


def with_fractional_gates(backend: BackendV2) -> BackendV2:
    """A copy of a fake Heron that has `rzz` and `rx`, as `use_fractional_gates=True` gives for a device.

    Each `rzz` has the error that the backend's snapshot reports for it, or that of `cz` if it has none, and
    takes angles from 0 to π/2. Each `rx` has the error of `sx`.

    Args:
        backend: A fake backend with `cz` gates, such as `FakeFez()`. It is left as it is.

    Returns:
        The copy, which has the same name.

    Raises:
        ValueError: If the backend is not a fake one, or has no `cz`.

    >>> from qiskit_ibm_runtime.fake_provider import FakeFez
    >>> "rzz" in with_fractional_gates(FakeFez()).target
    True
    """
    if not is_fake(backend) or "cz" not in backend.target:
        raise ValueError(
            f"with_fractional_gates takes a fake backend with cz gates, such as FakeFez(), but got "
            f"{backend!r}. For a device, use service.backend(name, use_fractional_gates=True)."
        )
    fractional = type(backend)()
    target = fractional.target
    for name in target.operation_names:  # the user may have edited the errors
        for qubits, reported in backend.target.get(name, {}).items():
            if reported is not None and qubits in target[name]:
                target.update_instruction_properties(name, qubits, copy.copy(reported))
    errors = reported_rzz_errors(backend)
    if "rzz" not in target:
        couplers = {
            pair: InstructionProperties(cz.duration, errors.get(pair, errors.get(pair[::-1], cz.error)))
            for pair, cz in target["cz"].items()
        }
        target.add_instruction(RZZGate(Parameter("angle")), couplers, angle_bounds=[(0, pi / 2)])
    if "rx" not in target:
        pulses = {qubits: copy.copy(sx) for qubits, sx in target["sx"].items()}
        target.add_instruction(RXGate(Parameter("angle")), pulses)
    return fractional


def is_fake(backend: Any) -> bool:
    """Whether this is one of Runtime's fake backends, whose base class Runtime does not export."""
    return any(kind.__name__ == "FakeBackendV2" for kind in type(backend).__mro__)


def reported_rzz_errors(backend: BackendV2) -> dict[tuple[int, ...], float]:
    """By pair of qubits, the error of rzz in the backend's properties, which its Target may leave out.

    An error of 1 marks a coupler without a calibrated rzz. If all have it, none was reported.
    """
    errors = {
        tuple(gate.qubits): parameter.value
        for gate in getattr(backend.properties(), "gates", ())
        for parameter in gate.parameters
        if gate.gate == "rzz" and parameter.name == "gate_error"
    }
    return errors if min(errors.values(), default=1) < 1 else {}
