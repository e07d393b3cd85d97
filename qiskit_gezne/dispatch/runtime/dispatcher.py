"""Dispatch through Runtime's Executor, in job, session or batch mode."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from typing import Any, NamedTuple

from qiskit_ibm_runtime import Executor, Session
from qiskit_ibm_runtime.options_models import ExecutorOptions

from ...planning.experiment import Work
from ...planning.inputs.pubs import Pub
from ...planning.plan import Plan
from ...planning.planner import Planner
from ...planning.settings import Device
from ...planning.stored import dump_plan
from ..decoupling import Decoupling
from ..local.execution import LocalExecution
from ..protocol import Execution
from .envelope import Envelope, describe_sending
from .execution import RuntimeExecution
from .label import Label, new_labels, retagged
from .limits import check_circuit_sizes, share_time_limit, time_limit
from .program import build_program
from .splitting import Part, split, write_items
from .writers import Writer, writers_for

logger = logging.getLogger(__name__)


class _Shipment(NamedTuple):
    """Work as jobs: the stored plan, each job's contents and time limit, and each experiment's writer."""

    plan: Plan
    stored_plan: str
    parts: list[Part]
    time_limits: Sequence[int | None]
    writers: dict[int, Writer]


class RuntimeDispatcher:
    """Sends work to a device. `mode` is a Session, a Batch or the IBM backend itself."""

    def __init__(
        self,
        mode: Any,
        backend: Any,
        device: Device,
        options: ExecutorOptions,
        decoupling: Decoupling | None,
        dry_run: bool,
    ) -> None:
        self._session = mode if isinstance(mode, Session) else None
        self._backend, self._device = backend, device
        self._options, self._decoupling, self._dry_run = options, decoupling, dry_run

    def plan(self, pubs: list[Pub], planner: Planner) -> Work:
        """See `Dispatcher`."""
        return planner.plan(pubs)

    def check(self, work: Work) -> int:
        """See `Dispatcher`. Some work is refused only when it is split."""
        return len(self._pack(work).parts)

    def submit(self, work: Work) -> Execution:
        """See `Dispatcher`. Raises `Interrupted` if some parts went out and one did not."""
        shipment = self._pack(work)
        if not shipment.parts:  # only constants were asked for
            return LocalExecution(work.plan, [], self._backend, tags=self._options.environment.job_tags)
        labels = new_labels(len(shipment.parts))

        def send(part: int, session: Session | None) -> Any:
            return self._send(shipment, labels[part], session)

        service, name = self._backend.service, self._backend.name
        return RuntimeExecution(service, name, self._session, labels, send).submit_all()

    def _pack(self, work: Work) -> _Shipment:
        check_circuit_sizes(work)
        if self._decoupling:
            self._decoupling.check(work)
        writers = writers_for(work, self._device.target, self._decoupling)
        plan = dump_plan(work.plan)
        parts = split(work, self._device, writers, len(plan))
        limit = None if self._dry_run else time_limit(self._options)
        time_limits = share_time_limit(limit, [part.seconds for part in parts])
        return _Shipment(work.plan, plan, parts, time_limits, writers)

    def _send(self, shipment: _Shipment, label: Label, session: Session | None) -> Any:
        items = write_items(shipment.parts[label.part].bundles, shipment.writers)
        program, contents = build_program(items, shipment.plan)
        options = self._options.model_copy(deep=True)
        options.max_execution_time = shipment.time_limits[label.part]
        options.environment.job_tags = retagged(options.environment.job_tags, label)
        sending = describe_sending(options, self._backend, options.max_execution_time, self._dry_run)
        program.passthrough_data = Envelope(label, shipment.stored_plan, contents, sending).sealed()
        logger.info("Submitting part %d of %d: %d circuits", label.part + 1, label.parts, len(contents))
        return Executor(session or self._backend, options).run(program, dry_run=self._dry_run)
