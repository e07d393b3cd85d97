"""Local dispatch: chooses how each pub is simulated, and refuses what would not fit."""

from __future__ import annotations

import logging
import os
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit.providers import BackendV2
from qiskit_aer import AerSimulator

from ...circuits.pauli_frames import frame_map
from ...circuits.tape import Op
from ...exceptions import InputError, warn_user
from ...paths.transfer import Bindings, has_transfer_matrix
from ...planning.experiment import Experiment, Work
from ...planning.inputs.isa import with_nested
from ...planning.inputs.pubs import Pub
from ...planning.plan import CALIBRATION
from ...planning.planner import Planner
from ...planning.settings import Device
from ...simulation.noise import Noise
from ..decoupling import Decoupling
from .aer_tasks import AerSimulation
from .calibration_task import CalibrationTask
from .density_tasks import DenseSimulation, DenseTask
from .execution import LocalExecution, Task
from .statevector_tasks import StatevectorTask

logger = logging.getLogger(__name__)

MAX_WIDTH = {"density_matrix": 13, "statevector": 28}
# Up to these widths a density matrix is quicker than Aer's trajectories, with and without noise.
_DENSE_IF_NOISY, _DENSE_IF_IDEAL = 10, 7
_THREADS_FROM, _ONE_THREAD_FROM, _MOST_THREADS = 7, 12, 8
_OWN_OPTIONS = frozenset(
    {"noise_model", "method", "shots", "memory", "seed_simulator", "executor", "max_job_size"}
)


@dataclass(frozen=True)
class LocalSettings:
    """How to simulate."""

    method: str = "automatic"
    infinite_twirls: bool = False
    angle_decimals: int = 5
    executor: Any = None
    progress: bool | None = None
    tags: tuple[str, ...] = ()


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
        self._settings, self._decoupling = settings, decoupling
        given = dict(backend.options.items()) if isinstance(backend, AerSimulator) else {}
        self._method = (
            str(given.get("method") or "automatic") if settings.method == "automatic" else settings.method
        )
        self._aer_options = {k: v for k, v in given.items() if k not in _OWN_OPTIONS and v is not None}

    def plan(self, pubs: list[Pub], planner: Planner) -> Work:
        """See `Dispatcher`."""
        return planner.plan(pubs)

    def check(self, work: Work) -> None:
        """See `Dispatcher`."""
        if self._decoupling:
            self._decoupling.check(work)
        for experiment in work.experiments:
            if experiment.index != CALIBRATION and len(experiment.rows):
                self._choose(experiment, work.plan.pubs[experiment.index].exact)
        if self._method in ("unitary", "superop"):
            raise InputError(f"Aer's {self._method} method cannot measure. Use method='automatic'.")
        for doubt in sorted({doubt for each in work.experiments for doubt in self._doubts(each)}):
            warn_user(doubt)

    def _doubts(self, experiment: Experiment) -> Iterator[str]:
        """What in the noise model would make the result misleading."""
        table, channel = experiment.circuit.tape.table, self._noise.channel
        for index, inverse in (
            experiment.circuit.folder.inverses().items() if experiment.circuit.amplifies else ()
        ):
            if (
                table[index].name != "rz"
                and channel(table[index])
                and not any(channel(table[i]) for i in inverse)
            ):
                yield (
                    f"The noise model has an error on '{table[index].name}' but none on its inverse, so "
                    "folding adds half the noise that it claims and the result stays biased. Give the "
                    f"inverse, '{table[index].operation.inverse().name}', the same error."
                )
        for op in experiment.circuit.ops:
            noisy = self._noise.channel(op) is not None if op.is_gate else None
            if noisy and op.name == "rz" and experiment.circuit.amplifies:
                yield (
                    "The noise model has an error on 'rz', which devices apply without one. Folding and "
                    "twirling merge and add rz gates, so that error is not extrapolated away in full."
                )
            if noisy is False and len(op.qubits) > 1 and op.name in self._device.noisy_names:
                yield (
                    f"The noise model has errors for '{op.name}', but none on qubits {op.qubits}, where it "
                    "runs noiseless. Transpile the circuit for the device that the model describes."
                )

    def submit(self, work: Work) -> LocalExecution:
        """See `Dispatcher`."""
        self.check(work)
        tasks = [task for each in work.experiments if len(each.rows) for task in self._tasks(each, work)]
        # numpy leaves the interpreter free only on large states, and Aer uses every core by itself.
        width = max((len(task.simulation.axes) for task in tasks if isinstance(task, DenseTask)), default=0)
        in_memory = 4 ** max(_ONE_THREAD_FROM - width, 0)
        threads = min(os.cpu_count() or 1, _MOST_THREADS, in_memory) if width >= _THREADS_FROM else 1
        settings = self._settings
        return LocalExecution(
            work.plan, tasks, self._backend, settings.executor, threads, settings.progress, settings.tags
        )

    def _tasks(self, experiment: Experiment, work: Work) -> Iterator[Task]:
        shots, target, settings = work.plan.shots, self._device.target, self._settings
        if experiment.index == CALIBRATION:
            return iter([CalibrationTask(experiment, shots, self._noise, target)])
        plan = work.plan.pubs[experiment.index]
        method = self._choose(experiment, plan.exact)
        logger.info("Simulating pub %d by the %s method", experiment.index, method)
        if method == "dense":
            exact = plan if plan.exact else None
            return DenseSimulation(
                experiment, self._noise, target, shots, settings.infinite_twirls, exact
            ).tasks()
        if plan.exact:
            return iter([StatevectorTask(experiment, plan)])
        options = self._aer_options | {"method": method}
        return AerSimulation(
            experiment, self._noise, target, shots, options, self._decoupling, settings.angle_decimals
        ).tasks()

    def _choose(self, experiment: Experiment, exact: bool) -> str:
        """One of Aer's methods, or "dense" for our own density matrices."""
        ops = [op for op in with_nested(experiment.circuit.ops) if op.qubits and op.name != "barrier"]
        width = len(experiment.active_qubits)
        others = sorted({op.name for op in ops if not has_transfer_matrix(op)})
        method = self._method
        if method == "density_matrix":
            _check_width(width, method)
        if exact or self._settings.infinite_twirls:
            return self._choose_averaged(experiment, ops, width, others, exact)
        added = [Op(name, (q,)) for name in ("sx", "x") for q in experiment.draws.qubits.tolist()]
        channels = [self._noise.channel(op) for op in ops + added]  # twirls and measurements add pulses
        widest = _DENSE_IF_NOISY if any(channels) else _DENSE_IF_IDEAL
        dense = method == "density_matrix" or (method == "automatic" and width <= widest)
        if dense and not others and not self._decoupling and self._aer_options.get("device", "CPU") == "CPU":
            return "dense"
        if method in ("automatic", "stabilizer"):
            clifford = all(self._is_clifford(op, experiment.bindings) for op in ops)
            if clifford and all(each.is_clifford for each in channels if each) and not self._decoupling:
                return "stabilizer"
            if method == "stabilizer":
                raise InputError(
                    "The stabilizer method needs Clifford gates (rz angles in multiples of π/2) and "
                    "Pauli noise, but this pub has others. Use another simulator.method."
                )
            method = "density_matrix" if width <= _DENSE_IF_IDEAL and any(channels) else "statevector"
        _check_width(width, method)
        return method

    def _choose_averaged(
        self, experiment: Experiment, ops: list[Op], width: int, others: list[str], exact: bool
    ) -> str:
        what = "precision=0" if exact else "simulator.infinite_twirls"
        if others or self._decoupling:
            raise InputError(
                f"{what} cannot be used with {others or 'dynamical_decoupling'}. Run real shots instead."
            )
        if self._method in ("matrix_product_state", "stabilizer", "extended_stabilizer", "tensor_network"):
            raise InputError(
                f"{what} needs a density matrix, but the method is {self._method!r}. Leave it 'automatic'."
            )
        table = experiment.circuit.tape.table
        if (
            exact
            and width > _DENSE_IF_IDEAL
            and all(op.is_gate for op in ops)
            and not any(map(self._noise.channel, table))
        ):
            _check_width(width, "statevector")
            return "statevector"
        _check_width(width, "density_matrix")
        return "dense"

    def _is_clifford(self, op: Op, bindings: Bindings) -> bool:
        if op.name == "rz":
            turns = (bindings.evaluate(op.params[0]) / (np.pi / 2)).round(self._settings.angle_decimals)
            return bool((turns % 1 == 0).all())
        if op.is_gate:
            return not op.params and len(frame_map(op).allowed) == 4 ** len(op.qubits)
        return op.name in ("measure", "reset")


def _check_width(width: int, method: str) -> None:
    if width > MAX_WIDTH.get(method, width):
        raise InputError(
            f"The {method} method simulates at most {MAX_WIDTH[method]} active qubits, but this pub has "
            f"{width}. Run real shots with simulator.method = 'matrix_product_state', or "
            "'stabilizer' for a Clifford circuit with Pauli noise."
        )
