"""Dispatch through Runtime's Executor, in job, session or batch mode."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from qiskit_ibm_runtime import Executor, QuantumProgram, Session
from qiskit_ibm_runtime.options_models import ExecutorOptions

from ...exceptions import InputError
from ...planning.experiment import Work
from ...planning.inputs.pubs import Pub
from ...planning.planner import Planner
from ...planning.preview import JobPreview
from ...records.formats import dump_plan
from ...records.settings import Device
from ..decoupling import Decoupling
from ..local.execution import LocalExecution
from ..protocol import Execution
from .execution import RuntimeExecution
from .halving import halves
from .job_tags import PartTag, new_part_tags
from .limits import (
    Limits,
    check_circuit_sizes,
    check_stretches,
    options_for_part,
    share_time_limit,
    time_limit,
)
from .payload import JobPayload, describe_sending
from .program import build_program
from .splitting import Part, split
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
        limits: Limits,
        dry_run: bool,
    ) -> None:
        self._session = mode if isinstance(mode, Session) else None
        self._backend = backend
        self._device = device
        self._options = options
        self._decoupling = decoupling
        self._limits = limits
        self._dry_run = dry_run

    def plan(self, pubs: list[Pub], planner: Planner) -> Work:
        """See `Dispatcher`."""
        return planner.plan(pubs)

    def check(self, work: Work) -> list[JobPreview]:
        """See `Dispatcher`. Some work is refused only when it is split."""
        return [part.preview for part in self._prepare(work).parts]

    def submit(self, work: Work) -> Execution:
        """See `Dispatcher`. Raises `Interrupted` if some parts went out and one did not."""
        submission = self._prepare(work)
        backend = self._backend
        if not submission.parts:  # only constants were asked for
            return LocalExecution(work.plan, [], backend, tags=self._options.environment.job_tags)

        def program_of(tag: PartTag) -> QuantumProgram:
            # Circuits are written part by part, so that memory holds those of one job at a time.
            program, contents = build_program(submission.parts[tag.part].items, work, submission.writers)
            whole = tag._replace(half="")
            program.passthrough_data = JobPayload(
                whole, submission.stored_plan, contents, {}
            ).as_passthrough()
            for letter in tag.half:
                program = halves(program)["ab".index(letter)]
            return program

        def send(tag: PartTag, session: Session | None, seconds: int | None) -> Any:
            program = program_of(tag)
            options = options_for_part(self._options, tag, seconds)
            sending = describe_sending(options, backend, options.max_execution_time, self._dry_run)
            payload = JobPayload.from_passthrough(program.passthrough_data, tag.text)
            program.passthrough_data = replace(payload, sending=sending).as_passthrough()
            logger.info("Submitting part %d of %d: %d circuits", tag.part + 1, tag.parts, len(program.items))
            return Executor(session or backend, options).run(program, dry_run=self._dry_run)

        tags = new_part_tags(len(submission.parts))
        execution = RuntimeExecution(
            backend.service, backend.name, self._session, tags, send, submission.time_limits, self._dry_run
        )
        execution.program_of = program_of
        return execution.submit_all()

    def _prepare(self, work: Work) -> _Submission:
        check_stretches(work)
        if self._decoupling:
            self._decoupling.check(work)
        stored_plan, parts, writers = _split(work, self._device, self._decoupling, self._limits)
        executions = sum(part.preview.executions for part in parts)
        if repeated := executions - work.plan.metadata["executions"]:
            counts = ("executions", "calibration_executions")
            totals = {name: work.plan.metadata[name] + repeated for name in counts}
            stored_plan = dump_plan(replace(work.plan, metadata=work.plan.metadata | totals))
        total_limit = None if self._dry_run else time_limit(self._options)
        seconds = [part.preview.seconds for part in parts]
        time_limits = share_time_limit(total_limit, seconds, self._device.loading_seconds)
        return _Submission(stored_plan, parts, time_limits, writers)


def rehearsed_jobs(
    work: Work, device: Device, decoupling: Decoupling | None, limits: Limits
) -> list[JobPreview]:
    """The jobs that a device would be sent for a simulator's work, or none if they would be refused."""
    try:
        return [part.preview for part in _split(work, device, decoupling, limits)[1]]
    except InputError:
        return []


def _split(
    work: Work, device: Device, decoupling: Decoupling | None, limits: Limits
) -> tuple[str, list[Part], dict[int, Writer]]:
    """The plan as text, what goes into each job, and what writes each experiment's circuits."""
    check_circuit_sizes(work)
    writers = writers_for(work, device.target, decoupling)
    stored_plan = dump_plan(work.plan)
    return stored_plan, split(work, device, writers, len(stored_plan), limits), writers
