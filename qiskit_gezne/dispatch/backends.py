"""Backends described for planning."""

from __future__ import annotations

from typing import Any

from qiskit.circuit import ForLoopOp, IfElseOp, SwitchCaseOp, WhileLoopOp
from qiskit.providers import BackendV2
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import CouplingMap, Target
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import IBMBackend

from ..circuits.tape import STANDARD_GATES
from ..exceptions import InputError
from ..planning.settings import Device
from ..simulation.noise.model import noise_model_of

_CONTROL_FLOW = {
    "if_else": IfElseOp,
    "while_loop": WhileLoopOp,
    "for_loop": ForLoopOp,
    "switch_case": SwitchCaseOp,
}
_NOISELESS_BASIS = ("id", "rz", "sx", "x", "cx", "cz", "ecr")


def fingerprint(backend: BackendV2) -> Any:
    """Changes whenever `describe` would give another device."""
    model = noise_model_of(backend)
    if not isinstance(backend, AerSimulator):
        return id(backend.target)
    return model and (model.basis_gates, model.noise_instructions), backend.configuration().coupling_map


def describe(backend: BackendV2) -> Device:
    """The device that a backend stands for."""
    # Runtime does not export the base class of its fake backends.
    is_fake = any(kind.__name__ == "FakeBackendV2" for kind in type(backend).__mro__)
    if is_fake or isinstance(backend, IBMBackend):
        rep_delay = getattr(backend.configuration(), "default_rep_delay", None) or Device.rep_delay
        return Device(backend.name, backend.target, is_fake, limits_rzz=True, rep_delay=rep_delay)
    if isinstance(backend, GenericBackendV2):
        return Device(backend.name, backend.target, True)
    if isinstance(backend, BasicSimulator):
        return Device(backend.name, _target(_NOISELESS_BASIS, None), True, translates=True)
    if not isinstance(backend, AerSimulator):
        raise InputError(
            "The backend must be an IBMBackend, a fake backend or an AerSimulator, but is a "
            f"{type(backend).__name__}. For other providers, fold and twirl with qiskit_gezne.passes "
            "and call qiskit_gezne.extrapolate."
        )
    if backend.target is backend.target:  # made by from_backend; otherwise Aer builds one anew each time
        return Device(backend.name, backend.target, True)
    model, edges = noise_model_of(backend), backend.configuration().coupling_map
    if edges:
        couplings = CouplingMap(list(edges))
        for idle in range(couplings.size(), backend.num_qubits):  # circuits transpiled for it are this wide
            couplings.add_physical_qubit(idle)
        return Device(backend.name, _target(backend.configuration().basis_gates, couplings), True)
    if model is None or model.is_ideal():
        return Device(backend.name, _target(_NOISELESS_BASIS, None), True, translates=True)
    noisy = frozenset(model.noise_instructions)
    return Device(backend.name, _target(model.basis_gates, None), True, translates=True, noisy_names=noisy)


def _target(basis: Any, coupling_map: CouplingMap | None) -> Target:
    names = {name for name in basis if name in STANDARD_GATES and STANDARD_GATES[name].num_qubits in (1, 2)}
    names |= {"measure", "reset", "delay", *_CONTROL_FLOW}
    return Target.from_configuration(
        sorted(names), coupling_map=coupling_map, custom_name_mapping=_CONTROL_FLOW
    )
