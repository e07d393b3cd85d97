"""Dispatch through Runtime's Executor, in job, session or batch mode."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from typing import Any, NamedTuple

from qiskit_ibm_runtime import Executor, Session
from qiskit_ibm_runtime.options_models import ExecutorOptions

from ...planning.experiment import Work
from ...planning.inputs.pubs import Pub
from ...planning.planner import Planner
from ...records.formats import dump_plan
from ...records.settings import Device
from ..decoupling import Decoupling
from ..local.execution import LocalExecution
from ..protocol import Execution
from .execution import RuntimeExecution
from .job_tags import new_part_tags
from .limits import check_circuit_sizes, check_stretches, options_for_part, share_time_limit, time_limit
from .payload import JobPayload, describe_sending
from .program import build_program
from .splitting import Part, split, write_items
from .writers import Writer, writers_for

logger = logging.getLogger(__name__)


class _Submission(NamedTuple):
    """Work that has been checked and split into jobs. No circuit has been written yet.

    Attributes:
        stored_plan: The plan as text, which every job carries.
        parts: What goes into each job.
        time_limits: The `max_execution_time` of each job.
        writers: What writes the circuits of each experiment, by its index.
    """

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
        self._backend = backend
        self._device = device
        self._options = options
        self._decoupling = decoupling
        self._dry_run = dry_run

    def plan(self, pubs: list[Pub], planner: Planner) -> Work:
        """See `Dispatcher`."""
        return planner.plan(pubs)

    def check(self, work: Work) -> int:
        """See `Dispatcher`. Some work is refused only when it is split."""
        return len(self._prepare(work).parts)

    def submit(self, work: Work) -> Execution:
        """See `Dispatcher`. Raises `Interrupted` if some parts went out and one did not."""
        submission = self._prepare(work)
        backend = self._backend
        if not submission.parts:  # only constants were asked for
            return LocalExecution(work.plan, [], backend, tags=self._options.environment.job_tags)
        tags = new_part_tags(len(submission.parts))

        def send(part: int, session: Session | None, seconds: int | None) -> Any:
            # Circuits are written part by part, so that memory holds those of one job at a time.
            items = write_items(submission.parts[part].bundles, submission.writers)
            program, contents = build_program(items, work.plan)
            options = options_for_part(self._options, tags[part], seconds)
            sending = describe_sending(options, backend, options.max_execution_time, self._dry_run)
            program.passthrough_data = JobPayload(
                tags[part], submission.stored_plan, contents, sending
            ).as_passthrough()
            logger.info("Submitting part %d of %d: %d circuits", part + 1, len(tags), len(contents))
            return Executor(session or backend, options).run(program, dry_run=self._dry_run)

        execution = RuntimeExecution(
            backend.service, backend.name, self._session, tags, send, submission.time_limits, self._dry_run
        )
        return execution.submit_all()

    def _prepare(self, work: Work) -> _Submission:
        check_circuit_sizes(work)
        check_stretches(work)
        if self._decoupling:
            self._decoupling.check(work)
        writers = writers_for(work, self._device.target, self._decoupling)
        stored_plan = dump_plan(work.plan)
        parts = split(work, self._device, writers, len(stored_plan))
        total_limit = None if self._dry_run else time_limit(self._options)
        time_limits = share_time_limit(total_limit, [part.seconds for part in parts])
        return _Submission(stored_plan, parts, time_limits, writers)
