"""Local dispatch: turns each pub into the tasks of its method."""

from __future__ import annotations

import logging
import os
from collections.abc import Iterator

from qiskit.circuit import Delay
from qiskit.providers import BackendV2
from qiskit_aer import AerSimulator

from ...circuits.layers import Layered
from ...circuits.tape import Op
from ...exceptions import warn_user
from ...planning.experiment import Experiment, Work
from ...planning.inputs.isa import with_nested
from ...planning.inputs.pubs import Pub
from ...planning.plan import CALIBRATION
from ...planning.planner import Planner
from ...planning.settings import Device
from ...simulation.noise.active import ActiveNoise
from ...simulation.noise.flawed import FlawedDevice
from ...simulation.noise.layers import LayerNoise
from ...simulation.noise.model import Noise, noise_model_of
from ..decoupling import Decoupling
from .aer_tasks import StatevectorTask, aer_tasks
from .calibration_task import CalibrationTask
from .density_tasks import DenseTask, dense_tasks
from .doubts import doubts, layer_doubts
from .execution import LocalExecution, Task
from .methods import DENSE, PROPAGATION, choose_method
from .propagation_tasks import propagation_tasks
from .settings import LocalSettings
from .simulated_pub import SimulatedPub

logger = logging.getLogger(__name__)

_THREADS_FROM, _ONE_THREAD_FROM, _MOST_THREADS = 7, 12, 8
_MODEL_UNUSED = (
    "The simulator's noise_model has no effect while simulator.scheduled_device is on, which takes its "
    "noise from the Target. Pass the fake backend itself."
)
_OWN_OPTIONS = frozenset(
    {"noise_model", "method", "shots", "memory", "seed_simulator", "executor", "max_job_size"}
)


class LocalDispatcher:
    """Runs work on this machine, or on the user's executor."""

    def __init__(
        self,
        backend: BackendV2,
        device: Device,
        noise: Noise,
        settings: LocalSettings,
        decoupling: Decoupling | None,
    ) -> None:
        self._backend, self._device, self._noise = backend, device, noise
        self._flawed = settings.flaws and FlawedDevice(backend, device.target, settings.flaws)
        self._layers: LayerNoise | None = None
        self._settings, self._decoupling = settings, decoupling
        given = dict(backend.options.items()) if isinstance(backend, AerSimulator) else {}
        method = (
            str(given.get("method") or "automatic") if settings.method == "automatic" else settings.method
        )
        self._aer_options = {k: v for k, v in given.items() if k not in _OWN_OPTIONS and v is not None}
        self._aer_options["method"] = method

    def plan(self, pubs: list[Pub], planner: Planner) -> Work:
        """See `Dispatcher`."""
        return planner.plan(pubs)

    def check(self, work: Work) -> None:
        """See `Dispatcher`."""
        self._checked(work)

    def submit(self, work: Work) -> LocalExecution:
        """See `Dispatcher`."""
        tasks = [task for pub, method in self._checked(work) for task in self._tasks(pub, method)]
        tasks += [
            CalibrationTask(each, work.plan.shots, self._noise_of(each, work), self._device.target)
            for each in work.experiments
            if each.index == CALIBRATION
        ]
        # numpy leaves the interpreter free only on large states, and Aer uses every core by itself.
        width = max((len(task.pub.noise.qubits) for task in tasks if isinstance(task, DenseTask)), default=0)
        in_memory = 4 ** max(_ONE_THREAD_FROM - width, 0)
        threads = min(os.cpu_count() or 1, _MOST_THREADS, in_memory) if width >= _THREADS_FROM else 1
        settings = self._settings
        return LocalExecution(
            work.plan, tasks, self._backend, settings.executor, threads, settings.progress, settings.tags
        )

    def _checked(self, work: Work) -> list[tuple[SimulatedPub, str]]:
        """Each pub that has something to measure, with its method."""
        if self._decoupling:
            self._decoupling.check(work)
        pubs = [
            SimulatedPub(each, work.plan, self._noise_of(each, work), self._device.target, self._decoupling)
            for each in work.experiments
            if each.index != CALIBRATION and len(each.rows)
        ]
        chosen = [(pub, choose_method(pub, self._settings, self._aer_options)) for pub in pubs]
        found = {doubt for pub in pubs for doubt in doubts(pub.experiment.circuit, self._noise, self._device)}
        if self._flawed:
            has_model = isinstance(self._backend, AerSimulator) and noise_model_of(self._backend) is not None
            found = {_MODEL_UNUSED} if has_model else set()
        if self._layers and self._layers.has_gates:
            found |= {doubt for pub in pubs for doubt in layer_doubts(pub, self._settings.warn_absent)}
        for doubt in sorted(found):
            warn_user(doubt)
        return chosen

    def _noise_of(self, experiment: Experiment, work: Work) -> ActiveNoise:
        ops = list(with_nested(experiment.circuit.tape.table))
        ops += [
            Op("delay", (q,), (0,), custom=Delay(0)) for q in experiment.active_qubits if self._decoupling
        ]
        noise, qubits = self._flawed or self._noise, experiment.active_qubits
        active = ActiveNoise(noise, ops, qubits, self._device.target, self._layer_noise(work))
        if active.layers and not isinstance(experiment.folded(0, 0), Layered):
            active.layers = None
        return active

    def _layer_noise(self, work: Work) -> LayerNoise | None:
        if self._layers is None and self._settings.layer_noise_model:
            numbers = {bit: i for pub in work.pubs for i, bit in enumerate(pub.coerced.circuit.qubits)}
            self._layers = LayerNoise(self._settings.layer_noise_model, numbers)
        return self._layers

    def _tasks(self, pub: SimulatedPub, method: str) -> Iterator[Task]:
        logger.info("Simulating pub %d by the %s method", pub.experiment.index, method)
        if method == DENSE:
            return dense_tasks(pub, self._settings.infinite_twirls)
        if method == PROPAGATION:
            return propagation_tasks(pub, self._settings)
        if pub.plan.exact:
            return iter([StatevectorTask(pub.experiment, pub.plan)])
        return aer_tasks(pub, self._aer_options | {"method": method}, self._settings.angle_decimals)
