"""What the estimator reads of a backend: the `Device` that planning sees, and a simulator's noise."""

from dataclasses import replace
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
from ..records.settings import Device
from ..simulation.fractional_gates import is_fake, reported_rzz_errors
from ..simulation.noise.model import Noise, noise_model_of

_CONTROL_FLOW = {
    "if_else": IfElseOp,
    "while_loop": WhileLoopOp,
    "for_loop": ForLoopOp,
    "switch_case": SwitchCaseOp,
}
# IBM's guides give 2 s for loading a job. Published bills of a device with a rep_delay of 1 µs show 3 s.
_FAST_REP_DELAY, _FAST_LOADING_SECONDS = 50e-6, 3.0
_NOISELESS_BASIS = ("id", "rz", "sx", "x", "cx", "cz", "ecr")


class BackendView:
    """A backend's device and noise, read again whenever the backend has changed.

    Users edit backends between runs, often in place. So changes are found by content, and a changed
    backend gets a new `Device` object. Caches can therefore use the device's identity as their key.
    """

    def __init__(self, backend: BackendV2) -> None:
        self._backend = backend
        self._keeps_target: bool | None = None
        self._device: Device | None = None
        self._device_source: Any = None
        self._noise: Noise | None = None

    def device(self, rep_delay: float | None = None) -> Device:
        """The backend as planning sees it, with `rep_delay` in place of its default."""
        backend = self._backend
        if self._keeps_target is None:  # found out once, since Aer is slow to build a Target
            self._keeps_target = _keeps_target(backend)
        target = backend.target if self._keeps_target else None
        source = (_fingerprint(backend, target), rep_delay)
        if (
            self._device is None
            or self._device_source != source
            or (target is not None and self._device.target is not target)
        ):
            device = describe(backend)
            self._device = device if rep_delay is None else replace(device, rep_delay=rep_delay)
            self._device_source = source
        return self._device

    def noise(self) -> Noise:
        """The noise of a simulator."""
        if self._noise is None or not self._noise.is_current():
            self._noise = Noise(self._backend)
        return self._noise


def _keeps_target(backend: BackendV2) -> bool:
    """Whether a backend has a Target of its own. For the others, `describe` builds one."""
    if isinstance(backend, AerSimulator):
        # It builds a new Target at each call, unless it was made by `from_backend`.
        return backend.target is backend.target
    return not isinstance(backend, BasicSimulator)


def _fingerprint(backend: BackendV2, target: Target | None) -> Any:
    """Plain values that differ whenever something differs that planning reads from the backend."""
    if target is not None:
        reported = [
            (name, qubits, properties and (properties.duration, properties.error))
            for name in target.operation_names
            for qubits, properties in target[name].items()
        ]
        return reported, target.dt
    if not isinstance(backend, AerSimulator):
        return None
    configuration = backend.configuration()
    edges = [tuple(edge) for edge in configuration.coupling_map or ()]
    model = noise_model_of(backend)
    noise = None if model is None else (model.basis_gates, model.noise_instructions, model.is_ideal())
    return list(configuration.basis_gates), edges, noise


def describe(backend: BackendV2) -> Device:
    """The device that a backend stands for."""
    if is_fake(backend) or isinstance(backend, IBMBackend):
        rep_delay = getattr(backend.configuration(), "default_rep_delay", None) or Device.rep_delay
        return Device(
            backend.name,
            backend.target,
            is_simulator=is_fake(backend),
            limits_rzz=True,
            rep_delay=rep_delay,
            loading_seconds=_FAST_LOADING_SECONDS if rep_delay < _FAST_REP_DELAY else Device.loading_seconds,
            calibration_date=_calibration_date(backend),
            offered_rzz=_offered_rzz(backend),
        )
    if not isinstance(backend, GenericBackendV2 | BasicSimulator | AerSimulator):
        if not isinstance(getattr(backend, "target", None), Target):
            raise InputError(f"A backend needs a Target, but this {type(backend).__name__} has none.")
        return Device(
            backend.name or type(backend).__name__, backend.target, is_simulator=False, is_provider=True
        )
    if _keeps_target(backend):
        date = _calibration_date(backend)
        return Device(backend.name, backend.target, is_simulator=True, calibration_date=date)
    if isinstance(backend, AerSimulator) and (edges := backend.configuration().coupling_map):
        couplings = CouplingMap(list(edges))
        for idle in range(couplings.size(), backend.num_qubits):  # circuits transpiled for it are this wide
            couplings.add_physical_qubit(idle)
        target = _build_target(backend.configuration().basis_gates, couplings)
        return Device(backend.name, target, is_simulator=True)

    # Without a coupling map any circuit is taken, and translated into the gates of the noise model.
    model = noise_model_of(backend)
    if model is None or model.is_ideal():
        return Device(backend.name, _build_target(_NOISELESS_BASIS), is_simulator=True, translates=True)
    target = _build_target(model.basis_gates)
    noisy_names = frozenset(model.noise_instructions)
    return Device(backend.name, target, is_simulator=True, translates=True, noisy_names=noisy_names)


def _offered_rzz(backend: BackendV2) -> dict[frozenset[int], float]:
    """By coupler, the error of rzz on one of IBM's devices. A Heron that reports none is given that of cz."""
    target = backend.target
    if "rzz" not in target and (errors := reported_rzz_errors(backend)):
        return {frozenset(pair): error for pair, error in errors.items()}
    is_heron = (getattr(backend, "processor_type", None) or {}).get("family") == "Heron"
    gates = target.get("rzz", target.get("cz", {}) if is_heron and isinstance(backend, IBMBackend) else {})
    return {frozenset(pair): each.error for pair, each in gates.items() if pair and each and each.error}


def _calibration_date(backend: BackendV2) -> str | None:
    """When the backend's reported properties were measured, in ISO format, if it says."""
    properties = backend.properties() if hasattr(backend, "properties") else None
    date = getattr(properties, "last_update_date", None)
    return date.isoformat() if date else None


def _build_target(basis: Any, coupling_map: CouplingMap | None = None) -> Target:
    """A Target with the standard gates of `basis` on one or two qubits, and all that is not a gate."""
    names = {name for name in basis if name in STANDARD_GATES and STANDARD_GATES[name].num_qubits in (1, 2)}
    names |= {"measure", "reset", "delay", *_CONTROL_FLOW}
    return Target.from_configuration(
        sorted(names), coupling_map=coupling_map, custom_name_mapping=_CONTROL_FLOW
    )
