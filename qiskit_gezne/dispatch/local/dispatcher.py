"""Local dispatch: turns each experiment into the tasks of its simulation method.

The copies of a pub are simulated one by one, so ten copies of five qubits are ten small problems.
"""

import logging
import os
from collections.abc import Iterator, Sequence

from qiskit.circuit import Delay
from qiskit.providers import BackendV2
from qiskit_aer import AerSimulator

from ...circuits.layers import Layered
from ...circuits.tape import Op
from ...exceptions import warn_user
from ...planning.experiment import Experiment, Work
from ...planning.inputs.isa import with_nested
from ...planning.inputs.pubs import Pub
from ...planning.planner import Planner
from ...records.plan import CALIBRATION
from ...records.settings import Device
from ...simulation.noise.active import ActiveNoise
from ...simulation.noise.layers import LayerNoise
from ...simulation.noise.model import Noise, noise_model_of
from ...simulation.noise.scheduled_device import ScheduledDevice
from ..decoupling import Decoupling
from .execution import LocalExecution, Task
from .methods import DENSE, PROPAGATION, choose_methods
from .noise_warnings import layer_noise_warnings, noise_model_warnings
from .settings import LocalSettings
from .simulated_pub import SimulatedPub
from .tasks.aer import StatevectorTask, aer_tasks
from .tasks.calibration import ReadoutTask, SiteTask
from .tasks.density import DenseTask, dense_tasks
from .tasks.propagation import propagation_tasks

logger = logging.getLogger(__name__)

# Widths in qubits. NumPy frees the interpreter only on large states, and the largest fill the memory.
_THREADS_FROM = 7
_ONE_THREAD_FROM = 12
_MOST_THREADS = 8
_MODEL_UNUSED = (
    "The simulator's noise_model has no effect while simulator.scheduled_device is on, which takes its "
    "noise from the Target. Pass the fake backend itself."
)
#: Options of an AerSimulator that are not passed on to Aer, because they are carried out here.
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
        self._backend = backend
        self._device = device
        self._noise = noise
        self._settings = settings
        self._decoupling = decoupling
        self._layers: LayerNoise | None = None
        self._scheduled: dict[bool, ScheduledDevice] = {}

        given = dict(backend.options.items()) if isinstance(backend, AerSimulator) else {}
        self._aer_options = {
            name: value for name, value in given.items() if name not in _OWN_OPTIONS and value is not None
        }
        self._aer_options["method"] = settings.method
        if settings.method == "automatic":
            self._aer_options["method"] = str(given.get("method") or "automatic")

    def plan(self, pubs: list[Pub], planner: Planner) -> Work:
        """See `Dispatcher`."""
        return planner.plan(pubs)

    def check(self, work: Work) -> None:
        """See `Dispatcher`."""
        self._with_methods(work)

    def submit(self, work: Work) -> LocalExecution:
        """See `Dispatcher`."""
        tasks = [task for pub, method in self._with_methods(work) for task in self._tasks(pub, method)]
        tasks += [
            self._calibration_task(experiment, work) for experiment in work.experiments[len(work.plan.pubs) :]
        ]
        settings = self._settings
        threads = _thread_count(tasks)
        return LocalExecution(
            work.plan, tasks, self._backend, settings.executor, threads, settings.progress, settings.tags
        )

    def _with_methods(self, work: Work) -> list[tuple[SimulatedPub, str]]:
        """Each entry of the plan that has something to measure, with its method. Refuses what has none."""
        if self._decoupling:
            self._decoupling.check(work)
        pubs = []
        for experiment in work.experiments[: len(work.plan.pubs)]:
            if len(experiment.rows):
                noise = self._noise_of(experiment, experiment.active_qubits, work)
                pubs.append(SimulatedPub(experiment, work.plan, noise, self._device.target, self._decoupling))
        methods = choose_methods(pubs, self._settings, self._aer_options)
        for message in sorted(self._noise_warnings(pubs)):
            warn_user(message)
        return list(zip(pubs, methods, strict=True))

    def _noise_warnings(self, pubs: Sequence[SimulatedPub]) -> set[str]:
        """What in the simulated noise would make the results misleading."""
        messages: set[str] = set()
        if not self._settings.flaws:
            for pub in pubs:
                messages.update(noise_model_warnings(pub.experiment.circuit, self._noise, self._device))
        elif isinstance(self._backend, AerSimulator) and noise_model_of(self._backend) is not None:
            messages.add(_MODEL_UNUSED)
        if self._layers and self._layers.has_gates:
            for pub in pubs:
                messages.update(layer_noise_warnings(pub, self._settings.warn_absent))
        return messages

    def _noise_of(self, experiment: Experiment, qubits: list[int], work: Work) -> ActiveNoise:
        """The noise that an experiment meets on these of its qubits."""
        ops = list(with_nested(experiment.circuit.tape.table))
        if self._decoupling:
            ops += [Op("delay", (qubit,), (0,), custom=Delay(0)) for qubit in qubits]
        # The calibrations run on the qubits of all pubs at once.
        sharing_the_chip = work.experiments if experiment.index < 0 else [experiment]
        source = self._source_of_noise(crowded=any(other.copies > 1 for other in sharing_the_chip))
        noise = ActiveNoise(source, ops, qubits, self._device.target, self._layer_noise(work))
        if noise.layers and (experiment.index < 0 or not isinstance(experiment.folded(0, 0), Layered)):
            noise.layers = None
        is_exact = experiment.index >= 0 and work.plan.pubs[experiment.index].exact
        if noise.waiting and is_exact and work.removes_preparation_error:
            # Exact values stand for infinitely many shots, whose calibration would leave nothing of it.
            noise.waiting = noise.waiting._replace(preparation_error=0.0)
        return noise

    def _source_of_noise(self, crowded: bool) -> Noise | ScheduledDevice:
        """The backend's own noise, or the scheduled device, whose gates are worse when copies crowd it."""
        flaws = self._settings.flaws
        if flaws is None:
            return self._noise
        if crowded not in self._scheduled:
            self._scheduled[crowded] = ScheduledDevice(
                self._backend, self._device.target, flaws, crowded=crowded
            )
        return self._scheduled[crowded]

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

    def _calibration_task(self, experiment: Experiment, work: Work) -> Task:
        shots = work.plan.shots
        target = self._device.target
        if experiment.index == CALIBRATION:
            noise = self._noise_of(experiment, experiment.active_qubits, work)
            return ReadoutTask(experiment, shots, noise, target)
        number = CALIBRATION - 1 - experiment.index - len(work.plan.cnot_calibrations)
        sites = (
            work.plan.rotation_calibrations[number].sites
            if number >= 0
            else experiment.draws.qubits.reshape(-1, 2)
        )
        noises = [self._noise_of(experiment, sorted(site), work) for site in sites.tolist()]
        return SiteTask(experiment, shots, noises, target)


def _thread_count(tasks: Sequence[Task]) -> int:
    """How many density-matrix tasks should run at once. Aer uses every core by itself."""
    width = max((len(task.pub.noise.qubits) for task in tasks if isinstance(task, DenseTask)), default=0)
    if width < _THREADS_FROM:
        return 1
    fit_in_memory = 4 ** max(_ONE_THREAD_FROM - width, 0)
    return min(os.cpu_count() or 1, _MOST_THREADS, fit_in_memory)
