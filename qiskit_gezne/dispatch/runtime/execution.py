"""The Runtime jobs of one run: each part is sent once, read once, and replaced only if it failed."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

from qiskit.exceptions import QiskitError
from qiskit_ibm_runtime import Executor, QiskitRuntimeService, Session
from qiskit_ibm_runtime.exceptions import IBMRuntimeError, RuntimeJobFailureError

from ...planning.plan import Outcome
from .envelope import read_result
from .label import Label
from .program import IncompleteResult

logger = logging.getLogger(__name__)

FAILED = ("ERROR", "CANCELLED")
#: The service documents a limit of five new jobs a minute, so these pauses outlast it twice over.
RATE_LIMIT_PAUSES = (15.0,) * 8
_MOST_USEFUL_FIRST = ("DONE", "RUNNING", "QUEUED", "INITIALIZING", "ERROR", "CANCELLED")

#: Whether a result is being read for a `Job`, as opposed to by the user.
COLLECTING = ContextVar("collecting", default=False)

#: Submits a part in a session, or with None in job mode.
Send = Callable[[int, Session | None], Any]


class Interrupted(Exception):
    """Submission stopped after some parts of `execution` had gone out."""

    def __init__(self, execution: RuntimeExecution) -> None:
        self.execution = execution


class RuntimeExecution:
    """One Runtime job per label, on the backend of this name."""

    def __init__(
        self,
        service: QiskitRuntimeService,
        backend_name: str,
        session: Session | None,
        labels: list[Label],
        send: Send,
    ) -> None:
        self._service, self._backend_name, self._session = service, backend_name, session
        self._labels, self._send = labels, send
        self.parts: list[Any] = [None] * len(labels)
        self.superseded: list[Any] = []
        self._results: dict[int, Any] = {}  # a private job's result can be fetched only once

    def submit_all(self) -> RuntimeExecution:
        """Send every part. Raises `Interrupted` if some went out and one did not."""
        for part in range(len(self.parts)):
            try:
                self._submit(part, self._session)
            except KeyboardInterrupt as interrupt:  # not turned into an Exception, which a loop may swallow
                interrupt.add_note(self._whereabouts(part))
                raise
            except Exception as error:
                if part:
                    raise Interrupted(self) from error
                if isinstance(error, QiskitError):
                    error.add_note(self._whereabouts(part))
                raise
        return self

    def _whereabouts(self, part: int) -> str:
        note = (
            f"If the service received part {part + 1} of {len(self.parts)} all the same, "
            f"service.jobs(job_tags=[{self._labels[part].tag!r}]) lists it."
        )
        if sent := [job.job_id() for job in self.parts if job]:
            note += (
                f" The jobs {', '.join(sent)} were submitted and run on. "
                f"To stop them: load_job(service, {sent[0]!r}).cancel()."
            )
        return note

    def resubmit(self, part: int, mode: Any) -> None:
        """See `Execution`. A job that another process has already sent for this part is taken over."""
        session = self._session_for(mode)
        self.look_up(part)
        if not self._is_alive(part):
            self._submit(part, session)

    def _session_for(self, mode: Any) -> Session | None:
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
            self._drop_duplicates(part)  # the service may have taken a request whose reply was lost
            if not self._is_alive(part):
                raise
        else:
            self.superseded += filter(None, [self.parts[part]])
            self.parts[part] = job
            self._drop_duplicates(part)

    def _send_when_allowed(self, part: int, session: Session | None) -> Any:
        """Only a refusal for the rate limit is tried again, because it is sure to have made no job."""
        for pause in RATE_LIMIT_PAUSES:
            try:
                return self._send(part, session)
            except IBMRuntimeError as error:
                if getattr(error.__context__, "status_code", None) != 429:
                    raise
            logger.warning("The service limits the rate of new jobs. Part %d waits %g s.", part + 1, pause)
            time.sleep(pause)
        return self._send(part, session)

    def _is_alive(self, part: int) -> bool:
        return self.parts[part] is not None and self.parts[part].status() not in FAILED

    def _drop_duplicates(self, part: int) -> None:
        """Cancel the copies that the client's retries can leave, before they take device time."""
        try:
            spare = self.look_up(part)
        except QiskitError as error:  # a submitted job must not be lost over this
            logger.warning("Could not look for duplicates of part %d: %s", part + 1, error)
            return
        for job in spare:
            try:
                if not job.in_final_state():
                    logger.warning("Cancelling job %s, a duplicate of part %d.", job.job_id(), part + 1)
                    job.cancel()
            except QiskitError as error:
                logger.warning("Could not cancel the duplicate job %s: %s", job.job_id(), error)

    def look_up(self, part: int) -> list[Any]:
        """Of all jobs with this part's label, take the one furthest along. Returns the others."""
        tag, current = self._labels[part].tag, self.parts[part]
        listed = self._service.jobs(limit=None, job_tags=[tag], descending=False, include_mocks=True)
        known = {job.job_id(): job for job in [*self.superseded, current] if job}
        copies = {job.job_id(): known.get(job.job_id(), job) for job in listed if tag in (job.tags or ())}
        if current:
            copies[current.job_id()] = current  # the listing may lag behind
        found = list(copies.values())
        if len(found) > 1:  # of equals the oldest stays first, so that every process makes the same choice
            found.sort(key=lambda job: _rank(job.status()))
        if found:
            self.parts[part] = found[0]
            self.superseded = [job for job in (known | copies).values() if job not in self.parts]
        return found[1:]

    def collect(self, part: int) -> Outcome:
        """See `Execution`."""
        job = self.parts[part]
        if part not in self._results:
            self._results[part] = _fetch(job)
        if not isinstance(self._results[part], Outcome):
            try:
                self._results[part] = read_result(self._results[part], job.job_id())
            except IncompleteResult as error:
                if not job.private:
                    del self._results[part]
                raise _unreadable(job, str(error)) from None
        return self._results[part]


def _rank(status: str) -> int:
    return _MOST_USEFUL_FIRST.index(status if status in _MOST_USEFUL_FIRST else "QUEUED")


def _enclosing_session() -> Session | None:
    try:
        return Executor().mode
    except ValueError:
        return None


def _fetch(job: Any) -> Any:
    before = COLLECTING.set(True)
    try:
        result = job.result()
    except QiskitError:
        raise
    except Exception as error:  # from any of the client's decoders
        raise _unreadable(job, f"it cannot be decoded ({type(error).__name__})") from error
    finally:
        COLLECTING.reset(before)
    if result is None:
        raise _unreadable(job, "it is empty")
    return result


def _unreadable(job: Any, reason: str) -> RuntimeJobFailureError:
    remedy = (
        "A private job's result can be fetched only once."
        if job.private
        else "Call result() again to fetch it anew."
    )
    return RuntimeJobFailureError(f"The result of job {job.job_id()} is incomplete: {reason}. {remedy}")
