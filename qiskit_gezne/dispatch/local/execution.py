"""Local tasks run in the background, behind the methods and status strings of a Runtime job."""

import sys
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from datetime import UTC, datetime
from itertools import chain
from threading import Event, Lock, Thread
from typing import Any

from qiskit.providers import BackendV2
from qiskit_ibm_runtime.exceptions import (
    RuntimeInvalidStateError,
    RuntimeJobFailureError,
    RuntimeJobTimeoutError,
)
from tqdm import tqdm

from ...exceptions import warn_user
from ...records.plan import Outcome, Plan
from .joining import join

#: Takes an event that stops it, and gives chunks or pieces for `join`.
Task = Callable[..., list[Any]]

_ONE_AT_A_TIME = Lock()  # jobs queue, so that many of them take no more memory than one
_SECONDS_BEFORE_PROGRESS = 2
_POLL_SECONDS = 0.005


class LocalExecution:
    """Runs tasks in the background, as a job with a single part. See `Execution`.

    Args:
        executor: The user's Dask client or `concurrent.futures` executor, if any.
        threads: How many tasks run at once without an executor.
        progress: Whether to show a progress bar. None shows one if someone is watching a long run.
    """

    def __init__(
        self,
        plan: Plan,
        tasks: Sequence[Task],
        backend: BackendV2,
        executor: Any = None,
        threads: int = 1,
        progress: bool | None = None,
        tags: Sequence[str] = (),
    ) -> None:
        self._plan = plan
        self._tasks = tasks
        self._executor = executor
        self._threads = threads
        self._progress = progress
        self._finished: dict[int, list[Any]] = {}
        self._outcome = Outcome(plan, [])
        self._warnings: list[str] = []
        self.parts = [LocalPart(self._run, backend, tags)]
        self.superseded: list[Any] = []

    def collect(self, part: int) -> Outcome:
        """See `Execution`. Warnings wait until now, so that they reach the user's thread."""
        self.parts[part].result()
        for message in self._warnings:
            warn_user(message)
        return self._outcome

    def resubmit(self, parts: Sequence[int], mode: Any, time_limit: int | None) -> None:
        """Run the tasks that did not finish."""
        warn_of_local_time_limit(time_limit)
        (failed,) = self.parts
        self.parts = [LocalPart(self._run, failed.backend(), failed.tags)]

    def _run(self, stop: Event) -> None:
        pending = [index for index in range(len(self._tasks)) if index not in self._finished]
        results = self._results([self._tasks[index] for index in pending], stop)
        with _progress_bar(len(pending), self._progress) as bar:
            for index, pieces in zip(pending, results, strict=True):
                self._finished[index] = pieces
                bar.update()
        self._outcome, self._warnings = join(self._plan, chain.from_iterable(self._finished.values()))
        # A job lives on with its result, so it lets go of the circuits.
        self._tasks = ()
        self._finished = {}

    def _results(self, tasks: list[Task], stop: Event) -> Iterator[list[Any]]:
        """What each task gives, in order."""
        if self._executor is not None:  # its workers may be other processes, which cannot see `stop`
            yield from _gather([self._executor.submit(_call, task) for task in tasks], stop)
        elif self._threads > 1:
            with ThreadPoolExecutor(self._threads) as pool:
                yield from _gather([pool.submit(task, stop) for task in tasks], stop)
        else:
            yield from (task(stop) for task in tasks)


def warn_of_local_time_limit(time_limit: int | None) -> None:
    """Say that a simulation has no time limit, if it was given one."""
    if time_limit is not None:
        warn_user("max_execution_time: no effect on a simulator.")


def _progress_bar(total: int, show: bool | None) -> tqdm:
    """With `show=None`, the bar appears in a terminal or notebook once the work has taken a while."""
    delay = 0 if show else _SECONDS_BEFORE_PROGRESS
    if show is None:
        show = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return tqdm(total=total, desc="Simulating", unit="task", leave=False, delay=delay, disable=not show)


def _call(task: Task) -> list[Any]:
    return task()


def _gather(futures: list[Any], stop: Event) -> Iterator[list[Any]]:
    """Results in order, from futures of the standard library or of Dask."""
    try:
        for future in futures:
            while not future.done():
                if stop.wait(_POLL_SECONDS):
                    raise CancelledError
            yield future.result()
    finally:
        for future in futures:
            if not future.done():
                future.cancel()


class LocalPart:
    """Runs `work(stop)` in a thread, behind the methods of a Runtime job. Cancelling sets `stop`."""

    primitive_id = "executor"
    session_id = None
    private = False

    def __init__(self, work: Callable[[Event], None], backend: BackendV2, tags: Sequence[str]) -> None:
        self._id = str(uuid.uuid4())
        self._backend = backend
        self.tags = list(tags)
        self._status = "QUEUED"
        self._error: BaseException | None = None
        self._stop = Event()
        self._final = Event()
        self._status_lock = Lock()
        self.creation_date = datetime.now(UTC)
        self._times = {"created": self.creation_date}
        Thread(target=self._run, args=(work,), daemon=True).start()

    def _run(self, work: Callable[[Event], None]) -> None:
        with _ONE_AT_A_TIME:
            if not self._move_to("RUNNING"):
                return
            try:
                work(self._stop)
            except BaseException as error:  # handed to whoever asks for the result
                self._error = error
            self._move_to("ERROR" if self._error else "DONE")

    def _move_to(self, status: str) -> bool:
        """Change the status, unless it is final already. Returns whether it was changed."""
        with self._status_lock:
            if self._final.is_set():
                return False
            self._status = status
            self._times["running" if status == "RUNNING" else "finished"] = datetime.now(UTC)
            if status != "RUNNING":
                self._final.set()
            return True

    def job_id(self) -> str:
        return self._id

    def backend(self) -> BackendV2:
        return self._backend

    def status(self) -> str:
        return self._status

    def cancel(self) -> None:
        if not self._move_to("CANCELLED"):
            raise RuntimeInvalidStateError(f"Job {self._id} cannot be cancelled: it is {self._status}.")
        self._stop.set()

    def wait_for_final_state(self, timeout: float | None = None, poll_interval: float | None = None) -> None:
        try:
            if not self._final.wait(timeout):
                raise RuntimeJobTimeoutError(f"Timed out waiting for job {self._id} after {timeout} s.")
        except KeyboardInterrupt:
            self._move_to("CANCELLED")
            self._stop.set()
            raise

    def result(self) -> None:
        if self._status == "CANCELLED":
            raise RuntimeInvalidStateError(f"Job {self._id} was cancelled, so it has no result.")
        if self._status == "ERROR":
            raise RuntimeJobFailureError(self.error_message()) from self._error

    def error_message(self) -> str | None:
        return f"Job {self._id} has failed: {self._error!r}" if self._status == "ERROR" else None

    def usage(self, partial: bool = False, resource_units: bool = False) -> float:
        return 0

    def metrics(self) -> dict[str, Any]:
        stamps = {name: time.isoformat().replace("+00:00", "Z") for name, time in self._times.items()}
        status = "complete" if self._final.is_set() else "pending"
        return {"timestamps": stamps, "usage": {"qpu_charge_time_seconds": 0, "status": status}}

    def logs(self) -> str:
        return ""

    def update_tags(self, new_tags: list[str]) -> list[str]:
        self.tags = list(new_tags)
        return self.tags
