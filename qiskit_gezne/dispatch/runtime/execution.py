"""The Runtime jobs of one run: submitting them, finding them again, and reading their results.

Device time costs money, so each part is sent once, read once, and replaced only if it failed. A request can
reach the service although its reply is lost, and the client's retries can then make several jobs of it. So
after every submission the part's tag is looked up: one job is kept, and the others are cancelled. A part
that was too large is replaced by its two halves, which are then parts like any other.
"""

import logging
import math
import re
import time
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from typing import Any

from qiskit.exceptions import QiskitError
from qiskit_ibm_runtime import Batch, Executor, QiskitRuntimeService, QuantumProgram, Session
from qiskit_ibm_runtime.exceptions import (
    IBMRuntimeError,
    RuntimeInvalidStateError,
    RuntimeJobFailureError,
    RuntimeJobMaxTimeoutError,
)
from qiskit_ibm_runtime.options_models import ExecutorOptions

from ...exceptions import InputError, warn_user
from ...records.formats import check_format
from ...records.plan import Outcome
from ..protocol import Interrupted
from .halving import halves
from .job_tags import PartTag, find_part_tag
from .limits import MAX_SECONDS, TOO_LARGE, options_for_part
from .payload import KEY, JobPayload, not_ours, read_result
from .program import IncompleteResult

logger = logging.getLogger(__name__)

FAILED = ("ERROR", "CANCELLED")
#: The service documents a limit of five new jobs a minute, so these pauses outlast it twice over.
RATE_LIMIT_PAUSES = (15.0,) * 8
_TOO_MANY_REQUESTS = 429
_LOADING_SECONDS = 3
_MOST_USEFUL_FIRST = ("DONE", "RUNNING", "QUEUED", "INITIALIZING", "ERROR", "CANCELLED")

#: Whether a result is being read for a `Job`, as opposed to by the user.
COLLECTING = ContextVar("collecting", default=False)

#: Takes a part's tag, a session (None for job mode) and a time limit, and returns the submitted job.
Send = Callable[[PartTag, Session | None, int | None], Any]


class RuntimeExecution:
    """One Runtime job for each tag. See `Execution`.

    Args:
        backend_name: All parts run on this backend.
        session: The Session or Batch in which the run began, if any.
        send: Submits one part.
        time_limits: The `max_execution_time` of each part, or None where it has none.

    Attributes:
        program_of: Gives the program of the part with this tag, if a part can be halved.
    """

    program_of: Callable[[PartTag], QuantumProgram] | None = None

    def __init__(
        self,
        service: QiskitRuntimeService,
        backend_name: str,
        session: Session | None,
        tags: list[PartTag],
        send: Send,
        time_limits: Sequence[int | None],
        dry_run: bool,
    ) -> None:
        self._service = service
        self._backend_name = backend_name
        self._session = session
        self._tags = tags
        self._send = send
        self._time_limits = list(time_limits)
        self._dry_run = dry_run
        self.parts: list[Any] = [None] * len(tags)
        self.superseded: list[Any] = []
        # What was fetched for each part, and then its outcome. A private job can be fetched only once.
        self._results: dict[PartTag, Any] = {}
        self._halved: dict[PartTag, Any] = {}  # the jobs whose halves have taken their place

    def submit_all(self) -> RuntimeExecution:
        """Send every part. Raises `Interrupted` if some went out and one did not."""
        if self._dry_run:
            check_dry_run(self._session)
        for part in range(len(self.parts)):
            try:
                self._submit(part, self._session)
            except KeyboardInterrupt as interrupt:  # not turned into an Exception, which a loop may swallow
                interrupt.add_note(self._whereabouts(part))
                raise
            except Exception as error:
                if part > 0:
                    raise Interrupted(self) from error
                if isinstance(error, QiskitError):
                    error.add_note(self._whereabouts(part))
                raise
        return self

    def _whereabouts(self, part: int) -> str:
        """How the user finds the jobs that went out before submission stopped at this part."""
        note = (
            f"If the service received part {part + 1} of {len(self.parts)} all the same, "
            f"service.jobs(job_tags=[{self._tags[part].text!r}]) lists it."
        )
        if sent := [job.job_id() for job in self.parts if job]:
            note += (
                f" The jobs {', '.join(sent)} were submitted and run on. "
                f"To stop them: load_job(service, {sent[0]!r}).cancel()."
            )
        return note

    def resubmit(self, parts: Sequence[int], mode: Any, time_limit: int | None) -> None:
        """See `Execution`. A job that another process has already sent for a part is taken over."""
        session = self._session_for(mode)
        asked = [self._tags[part] for part in parts]
        for tag in asked:
            self._look_up_with_halves(self._tags.index(tag))
        missing = [
            part
            for part, tag in enumerate(self._tags)
            if any(tag.text.startswith(each.text) for each in asked) and not self._is_alive(part)
        ]
        # Whatever is refused is refused before the first part goes out.
        limits = {self._tags[part]: self._next_time_limit(part, time_limit) for part in missing}
        too_large = {
            self._tags[part]: self._shares_of_halves(part) for part in missing if _too_large(self.parts[part])
        }
        if self._dry_run:
            check_dry_run(session)
        for tag, limit in limits.items():
            part = self._tags.index(tag)
            if tag not in too_large:
                self._submit_with_limit(part, session, limit)
                continue
            first, second = (time_limit or _share_of(limit, share) for share in too_large[tag])
            self._halve(part)
            self._time_limits[part + 1] = second
            try:
                self._submit_with_limit(part, session, first)
            except BaseException:
                self._join(part, limit)
                raise
            self._submit(part + 1, session)

    def _submit_with_limit(self, part: int, session: Session | None, limit: int | None) -> None:
        earlier = self._time_limits[part]
        self._time_limits[part] = limit
        try:
            self._submit(part, session)
        except BaseException:
            self._time_limits[part] = earlier
            raise

    def _shares_of_halves(self, part: int) -> list[float]:
        """Each half's share of a part's bound circuits. A part that cannot be halved is refused."""
        programs = halves(self.program_of(self._tags[part])) if self.program_of else []
        if not programs:
            raise InputError(
                f"Part {part + 1} was too large for the device (error {TOO_LARGE}) and would fail again, but "
                "it cannot be split, so nothing was sent. Use fewer pubs or smaller noise factors."
            )
        sizes = [sum(item.size() for item in program.items) for program in programs]
        return [size / sum(sizes) for size in sizes]

    def _halve(self, part: int) -> None:
        """Put two parts, which have no jobs yet, in the place of one."""
        self._halved[self._tags[part]] = self.parts[part]
        self.superseded.append(self.parts[part])
        self.parts[part : part + 1] = [None, None]
        self._tags[part : part + 1] = self._tags[part].halves()
        self._time_limits.insert(part, self._time_limits[part])

    def _join(self, part: int, limit: int | None) -> None:
        """Undo `_halve`."""
        whole = self._tags[part]._replace(half=self._tags[part].half[:-1])
        self.superseded.remove(self._halved[whole])
        self.parts[part : part + 2] = [self._halved.pop(whole)]
        self._tags[part : part + 2] = [whole]
        self._time_limits[part : part + 2] = [limit]

    def _look_up_with_halves(self, part: int) -> None:
        """Look up a part, or the halves that any process has sent in its place."""
        self.look_up(part)
        first_half = self._tags[part].halves()[0]
        if _too_large(self.parts[part]) and self._listed(first_half):
            self._halve(part)
            self._look_up_with_halves(part + 1)
            self._look_up_with_halves(part)

    def _listed(self, tag: PartTag) -> list[Any]:
        """The jobs that have this tag, from the oldest."""
        listed = self._service.jobs(limit=None, job_tags=[tag.text], descending=False, include_mocks=True)
        return [job for job in listed if tag.text in (job.tags or ())]

    def _next_time_limit(self, part: int, requested: int | None) -> int | None:
        """The limit for a part's next attempt, which must be longer than one that it ran into."""
        earlier = self._time_limits[part]
        if not _timed_out(self.parts[part]):
            return requested or earlier
        if earlier is None:
            warn_user(
                f"Part {part + 1} ran into the service's own time limit, and may do so again. "
                "Check the usage that your instance has left."
            )
            return requested
        if requested is None or requested <= earlier:
            remedy = f"Call job.resubmit(max_execution_time=...) with more than {earlier} s."
            if earlier >= MAX_SECONDS:
                remedy = "No job may run longer, so run the pubs anew with fewer shots."
            raise InputError(
                f"Part {part + 1} was cancelled at its max_execution_time of {earlier} s. With no more time "
                f"it would be cancelled, and charged for, again, so nothing was sent. {remedy}"
            )
        return requested

    def _session_for(self, mode: Any) -> Session | None:
        """The session in which `Job.resubmit(mode)` sends its parts, or None for job mode."""
        if mode is None:
            if self._session and (self._session.details() or {}).get("accepting_jobs"):
                return self._session
            mode = _enclosing_session()
        name = mode.backend() if isinstance(mode, Session) else getattr(mode, "name", mode)
        if mode is not None and name != self._backend_name:
            raise ValueError(
                f"All parts of a job must run on {self._backend_name}, whose noise they measure together, "
                f"but the mode is on {name}. To use another backend, run the pubs anew."
            )
        return mode if isinstance(mode, Session) else _enclosing_session()

    def _submit(self, part: int, session: Session | None) -> None:
        try:
            job = self._send_when_allowed(part, session)
        except QiskitError:
            self._cancel_duplicates(part)  # the service may have taken a request whose reply was lost
            if not self._is_alive(part):
                raise
        else:
            if self.parts[part] is not None:
                self.superseded.append(self.parts[part])
            self.parts[part] = job
            self._cancel_duplicates(part)

    def _send_when_allowed(self, part: int, session: Session | None) -> Any:
        """Only a refusal for the rate limit is tried again, because it is sure to have made no job."""
        for pause in RATE_LIMIT_PAUSES:
            try:
                return self._send(self._tags[part], session, self._time_limits[part])
            except IBMRuntimeError as error:
                if getattr(error.__context__, "status_code", None) != _TOO_MANY_REQUESTS:
                    raise
            logger.warning("The service limits the rate of new jobs. Part %d waits %g s.", part + 1, pause)
            time.sleep(pause)
        return self._send(self._tags[part], session, self._time_limits[part])

    def _is_alive(self, part: int) -> bool:
        return self.parts[part] is not None and self.parts[part].status() not in FAILED

    def _cancel_duplicates(self, part: int) -> None:
        """Cancel the copies that the client's retries can leave, before they take device time."""
        try:
            duplicates = self.look_up(part)
        except QiskitError as error:  # a submitted job must not be lost over this
            logger.warning("Could not look for duplicates of part %d: %s", part + 1, error)
            return
        for job in duplicates:
            try:
                if not job.in_final_state():
                    logger.warning("Cancelling job %s, a duplicate of part %d.", job.job_id(), part + 1)
                    job.cancel()
            except QiskitError as error:
                logger.warning("Could not cancel the duplicate job %s: %s", job.job_id(), error)

    def look_up(self, part: int) -> list[Any]:
        """Of all jobs with this part's tag, take the one furthest along. Returns the others."""
        current = self.parts[part]
        listed = self._listed(self._tags[part])
        known = {job.job_id(): job for job in [*self.superseded, current] if job}
        attempts = {job.job_id(): known.get(job.job_id(), job) for job in listed}
        if current:
            attempts[current.job_id()] = current  # the listing may lag behind
        ranked = list(attempts.values())
        if len(ranked) > 1:
            ranked = _most_useful_first(ranked)
        if ranked:
            self.parts[part] = ranked[0]
            self.superseded = [job for job in (known | attempts).values() if job not in self.parts]
        return ranked[1:]

    def collect(self, part: int) -> Outcome:
        """See `Execution`."""
        job, tag = self.parts[part], self._tags[part]
        if tag not in self._results:
            self._results[tag] = _fetch(job)
        if not isinstance(self._results[tag], Outcome):
            try:
                self._results[tag] = read_result(self._results[tag], job.job_id())
            except IncompleteResult as error:
                if not job.private:
                    del self._results[tag]
                raise _unreadable(job, str(error)) from None
        return self._results[tag]


class RecoveredExecution(RuntimeExecution):
    """All parts of the run that a job belongs to, found from its id. No result is fetched.

    This process never had the circuits, so a part is resubmitted from the inputs that the service holds.
    """

    def __init__(self, service: QiskitRuntimeService, job_id: str) -> None:
        job = service.job(job_id)
        if job.primitive_id != "executor":
            raise ValueError(not_ours(job_id))
        tag = find_part_tag(job.tags)
        if tag is None:  # the inputs are large, so they are read only if the tag has been removed
            tag = JobPayload.from_passthrough(getattr(_program_of(job), "passthrough_data", None), job_id).tag
        check_format(tag.format, "job")
        # The time limits, and whether it is a dry run, are read from the inputs when they are needed.
        unknown_limits = [None] * tag.parts
        super().__init__(
            service, job.backend().name, None, tag.of_all_parts(), self._send_again, unknown_limits, False
        )
        self.program_of = lambda tag: self._inputs(tag)[1]
        if not tag.half:
            self.parts[tag.part] = job
        for part in reversed(range(tag.parts)):
            self._look_up_with_halves(part)
        if not any(self.parts):
            raise ValueError(f"Job {job_id} is half of a job that has been deleted or has lost its tag.")

    def _inputs(self, tag: PartTag) -> tuple[Any, QuantumProgram, JobPayload]:
        """The job that holds a part's circuits, and the part's program and payload."""
        job = self.parts[self._tags.index(tag)]
        if job is None and tag.half:
            job = self._halved[tag._replace(half=tag.half[:-1])]
            program = halves(_inputs_of(job)[0])["ab".index(tag.half[-1])]
            return job, program, JobPayload.from_passthrough(program.passthrough_data, job.job_id())
        return job, *_inputs_of(job)

    def _next_time_limit(self, part: int, requested: int | None) -> int | None:
        *_, payload = self._inputs(self._tags[part])
        self._dry_run = payload.sending["dry_run"]
        self._time_limits[part] = payload.sending["options"]["max_execution_time"]
        return super()._next_time_limit(part, requested)

    def _send_again(self, tag: PartTag, session: Session | None, time_limit: int | None) -> Any:
        job, program, payload = self._inputs(tag)
        sending = payload.sending
        options = ExecutorOptions(**sending["options"])
        options.environment.job_tags = list(job.tags or ())
        options = options_for_part(options, payload.tag, time_limit)

        # The job records its new limit, for whichever process resubmits it next.
        sending["options"]["max_execution_time"] = options.max_execution_time
        holder = program.passthrough_data
        if KEY not in holder:  # Runtime built this program, for PEA
            holder = holder["post_processor"]["circuits_metadata"][0]
        holder.update(payload.as_passthrough())

        mode = session or self._service.backend(job.backend().name, calibration_id=sending["calibration_id"])
        return Executor(mode, options).run(program, dry_run=sending["dry_run"])


def _program_of(job: Any) -> QuantumProgram | None:
    """The program that a job was sent, unless the job is private or was never submitted."""
    inputs = job.inputs if job else None
    program = (inputs or {}).get("quantum_program")
    return program if isinstance(program, QuantumProgram) else None


def _inputs_of(job: Any) -> tuple[QuantumProgram, JobPayload]:
    program = _program_of(job)
    if program is None:
        raise RuntimeInvalidStateError(
            "The service holds no circuits for a part that was private or never submitted, so only the "
            "process that called run() can resubmit it. Use result(partial=True) for the parts that finished."
        )
    return program, JobPayload.from_passthrough(program.passthrough_data, job.job_id())


def check_dry_run(session: Session | None) -> None:
    """Refuse a dry run in a Session: this one, or else that of an enclosing `with` block."""
    session = session or _enclosing_session()
    if isinstance(session, Session) and not isinstance(session, Batch):
        raise InputError(
            "IBM takes dry runs in job and batch mode only, but this one would enter a Session. "
            "Make the dry run before the Session opens, with the backend or a Batch as the mode."
        )


def _enclosing_session() -> Session | None:
    """The Session or Batch of an open `with` block. Runtime sends jobs there even if given a backend."""
    try:
        return Executor().mode
    except ValueError:
        return None


def _most_useful_first(jobs: list[Any]) -> list[Any]:
    """Sort the attempts at one part, given from oldest to newest, alike in every process.

    Of equal statuses the oldest comes first, except that the newest error says most about the next attempt.
    """
    keys = {}
    for position, job in enumerate(jobs):
        status = job.status()
        rank = _MOST_USEFUL_FIRST.index(status if status in _MOST_USEFUL_FIRST else "QUEUED")
        keys[job.job_id()] = (rank, -position if status == "ERROR" else position)
    return sorted(jobs, key=lambda job: keys[job.job_id()])


def error_code(job: Any) -> int | None:
    """IBM's number for the error that a job failed with. Only the text of its message holds that."""
    match = re.search(r"Error code (\d+)", job.error_message() or "")
    return int(match[1]) if match else None


def _too_large(job: Any) -> bool:
    return job is not None and job.status() == "ERROR" and error_code(job) == TOO_LARGE


def _share_of(limit: int | None, share: float) -> int | None:
    """The time limit of a half. It is loaded like a whole job, and its circuits may be the longer ones."""
    return None if limit is None else min(math.ceil(1.2 * share * limit) + _LOADING_SECONDS, limit)


def _timed_out(job: Any) -> bool:
    """Whether the service ended a job for running too long. Only the error of `result` tells."""
    if job is None or job.status() != "ERROR":
        return False
    try:
        job.result()
    except QiskitError as error:
        return isinstance(error, RuntimeJobMaxTimeoutError)
    return False


def _fetch(job: Any) -> Any:
    token = COLLECTING.set(True)
    try:
        result = job.result()
    except QiskitError:
        raise
    except Exception as error:  # from any of the client's decoders
        raise _unreadable(job, f"it cannot be decoded ({type(error).__name__})") from error
    finally:
        COLLECTING.reset(token)
    if result is None:
        raise _unreadable(job, "it is empty")
    return result


def _unreadable(job: Any, reason: str) -> RuntimeJobFailureError:
    if job.private:
        remedy = "A private job's result can be fetched only once."
    else:
        remedy = "Call result() again to fetch it anew."
    return RuntimeJobFailureError(f"The result of job {job.job_id()} is incomplete: {reason}. {remedy}")
