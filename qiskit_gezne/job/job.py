"""One job over one or many parts, local or on Runtime."""

import os
import time
from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
from qiskit.exceptions import QiskitError
from qiskit.primitives import BasePrimitiveJob, PrimitiveResult
from qiskit.providers import BackendV2
from qiskit_ibm_runtime import IBMBackend, QiskitRuntimeService
from qiskit_ibm_runtime.exceptions import (
    IBMRuntimeError,
    RuntimeInvalidStateError,
    RuntimeJobTimeoutError,
)

from ..dispatch.protocol import Execution
from ..dispatch.provider.execution import ProviderExecution
from ..dispatch.runtime.execution import FAILED, RecoveredExecution
from ..dispatch.runtime.limits import MAX_SECONDS
from ..estimation.assembly import assemble, assemble_rzz_errors
from ..estimation.results import warn_of_doubts
from ..exceptions import InputError, warn_user
from ..extrapolation import SingleModel
from ..records.plan import Outcome
from ..records.rzz_errors import RzzErrors
from .bits import Bits, measured_bits, pubs_with_bits
from .details import JobDetails
from .evaluation import with_observables
from .files import read_job, reconnected, write_job
from .snapshot import ExecutionSnapshot, PartSnapshot

_NOT_SUBMITTED = "It was never submitted, or its job has been deleted or has lost its tag."


class Job(JobDetails, BasePrimitiveJob):
    """What `EstimatorV2.run` and `load_job` return. It has the methods and statuses of a Runtime job.

    Work past the service's limits runs as several Runtime jobs, its `parts`. A job that has ended can be
    pickled with its result. Users do not construct jobs themselves.
    """

    JOB_FINAL_STATES = ("DONE", "CANCELLED", "ERROR")
    ERROR = "ERROR"

    def __init__(self, execution: Execution, models: Sequence[SingleModel] | None = None) -> None:
        self._execution = execution
        self._models = models
        self._result: PrimitiveResult | RzzErrors | None = None
        super().__init__(self._submitted[0].job_id())

    def __repr__(self) -> str:
        return f"<qiskit_gezne.Job({self.job_id()!r}, parts={len(self.parts)})>"

    def __getstate__(self) -> dict[str, Any]:
        """The result and the records. A simulation is waited for, as Qiskit's local jobs are."""
        if isinstance(self._execution, ProviderExecution) and not self.in_final_state():
            raise TypeError(
                f"A job can be pickled once it has ended, but this one is {self.status()}. Use "
                "job.save(path) instead, and get it back with Job.load(path, backend)."
            )
        if isinstance(self.backend(), IBMBackend) and not self.done():
            raise TypeError(
                f"A job on the service can be pickled once it is done, but this one is {self.status()}. "
                f"Save its id instead, and get it back with load_job(service, {self.job_id()!r})."
            )
        self.wait_for_final_state()
        result = self.result() if self.done() else None
        return vars(self) | {"_execution": self._snapshot(), "_models": None, "_result": result}

    def _snapshot(self) -> ExecutionSnapshot:
        return ExecutionSnapshot(
            [part and PartSnapshot.of(part) for part in self.parts],
            [PartSnapshot.of(part) for part in self._execution.superseded],
        )

    def result(
        self, timeout: float | None = None, *, poll_interval: float | None = None, partial: bool = False
    ) -> PrimitiveResult:
        """Wait for the result.

        Args:
            timeout: Seconds to wait before raising `RuntimeJobTimeoutError`. The job goes on.
            poll_interval: Seconds between requests for the status.
            partial: If some parts failed, use the others. Error bars are then wider, and a value
                that those parts did not measure at every noise factor is nan.

        Returns:
            One result for each pub, with Runtime's fields: `data.evs`, `data.stds` and so on.
            The random data of a dry run has `metadata["dry_run"] = True`. A job of `learn_rzz` gives
            an `RzzErrors` instead.

        Raises:
            RuntimeJobTimeoutError: If `timeout` runs out.
            RuntimeJobFailureError: If a part failed.
            RuntimeInvalidStateError: If a part was cancelled or never submitted.
        """
        if isinstance(self._result, RzzErrors):
            return self._result
        if self._result is not None:
            return _marked_if_dry_run(self._result)  # a pickle of an earlier release has no mark
        self.wait_for_final_state(timeout, poll_interval)
        outcomes = self._outcomes(partial)
        has_pubs = bool(next(iter(outcomes.values())).plan.pubs)
        result = self._assembled(outcomes) if has_pubs else assemble_rzz_errors(list(outcomes.values()))
        if len(outcomes) == len(self.parts):
            self._result = result
        if isinstance(result, PrimitiveResult):
            warn_of_doubts(result)
        return result

    def evaluate(
        self, observables: Any, *, apply_layout: bool = False, partial: bool = False
    ) -> PrimitiveResult:
        """Estimate other observables from the bits that were measured, at no cost in device time.

        They get the same corrections and the same fit as if they had been asked for at first.

        Args:
            observables: As in a pub, and so laid out for the transpiled circuit. They are evaluated in
                every pub. A dict from the numbers of pubs to observables gives each its own, and leaves
                the others as they were.
            apply_layout: The observables are on the qubits of the circuit before it was transpiled, as
                `time_sweep` takes them. Each pub's own layout is applied to them.
            partial: As for `result`.

        Returns:
            A new result, with one entry for each pub.

        Raises:
            InputError: If no measured basis contains a term.
            RuntimeInvalidStateError: If the job was pickled, and so holds no bits.
        """
        self.wait_for_final_state()
        outcomes = self._outcomes(partial)
        first = next(iter(outcomes.values()))
        if not first.plan.pubs:
            raise InputError("A job of learn_rzz ran no pubs, so it has no observables to evaluate.")
        if first.estimates is not None:
            raise InputError(
                "With PEA, Runtime gives values and no bits. For sums of the values, use derive."
            )
        has_bits = pubs_with_bits(list(outcomes.values()))
        plan = with_observables(first.plan, observables, has_bits, apply_layout)
        result = self._assembled({part: outcome._replace(plan=plan) for part, outcome in outcomes.items()})
        warn_of_doubts(result)
        return result

    def bits(self, *, partial: bool = False) -> list[list[Bits]]:
        """The measured bits, with the twirls' flips undone.

        Args:
            partial: As for `result`.

        Returns:
            For each pub, a record for each noise factor, basis and set of parameter values. Its `bits`
            are a `BitArray`, and `noise_factor`, `basis`, `qubits`, `parameters` and `copy` describe them.
            The shots of references, and those that were started wrong on purpose, are left out.

        Raises:
            InputError: If a pub has no bits, as with exact values.
            RuntimeInvalidStateError: If the job was pickled, and so holds no bits.
        """
        self.wait_for_final_state()
        return measured_bits(list(self._outcomes(partial).values()))

    def save(self, path: str | os.PathLike) -> None:
        """Write the job to a file with all its bits, once it has ended. `Job.load` needs no account.

        On a backend that is not IBM's, the job is written at once, with the bits that there are so far.
        `Job.load(path, backend)` collects the rest.

        Args:
            path: The file to write. It holds no credentials.

        Raises:
            RuntimeInvalidStateError: If the job was pickled, and so holds no bits.
        """
        execution = self._execution
        if isinstance(execution, ProviderExecution):
            snapshot = replace(self._snapshot(), contents=[np.array(batch) for batch in execution.contents])
            done = [index for index, part in enumerate(snapshot.parts) if part and part.status() == "DONE"]
            write_job(path, execution.plan, snapshot, {index: execution.collect(index) for index in done})
            return
        self.wait_for_final_state()
        outcomes = self._outcomes(partial=True)
        write_job(path, next(iter(outcomes.values())).plan, self._snapshot(), outcomes)

    @classmethod
    def load(cls, path: str | os.PathLike, backend: BackendV2 | None = None) -> Job:
        """Read a job from a file.

        Args:
            path: A file that `save` wrote, in this release or an earlier one.
            backend: For a job that was saved before it had ended, the backend that it runs on. It or its
                provider must have a `retrieve_job` method.

        Returns:
            The job, whose `result`, `evaluate` and `bits` work as before.

        Raises:
            ValueError: If the file is anything else, or is from a later release, or the job is on another
                backend.
        """
        snapshot = read_job(path)
        return cls(snapshot if backend is None else reconnected(snapshot, backend))

    def _outcomes(self, partial: bool) -> dict[int, Outcome]:
        """By index, the outcomes of all parts, or with `partial` of those that finished."""
        outcomes: dict[int, Outcome] = {}
        errors: dict[int, QiskitError] = {}
        for index, part in enumerate(self.parts):
            try:
                if part is None:
                    raise RuntimeInvalidStateError(_NOT_SUBMITTED)
                outcomes[index] = self._execution.collect(index)
            except QiskitError as error:
                errors[index] = error
        if errors and not (partial and outcomes):
            raise self._explain(errors)
        if errors:
            warn_user(f"The result uses {len(outcomes)} of {len(self.parts)} parts.")
        return outcomes

    def _assembled(self, outcomes: dict[int, Outcome]) -> PrimitiveResult:
        result = _marked_if_dry_run(assemble(list(outcomes.values()), self._models))
        if missing := [index for index in range(len(self.parts)) if index not in outcomes]:
            result.metadata["missing_parts"] = missing
        return result

    def _explain(self, errors: dict[int, QiskitError]) -> Exception:
        """One error, of the first one's type, that gives the state of every part."""
        first = next(iter(errors.values()))
        if len(self.parts) == 1 or "pickled" in first.message:
            return first
        states = "; ".join(
            f"{self._name(i)}: {errors[i].message if i in errors else 'finished'}"
            for i in range(len(self.parts))
        )
        error = type(first)(
            f"{len(errors)} of {len(self.parts)} parts gave no result. {states}. Finished parts are kept: "
            "job.resubmit() runs only those that failed, and job.result(partial=True) does without them."
        )
        error.__cause__ = first
        return error

    def _name(self, index: int) -> str:
        part = self.parts[index]
        return f"part {index + 1}" + (f" (job {part.job_id()})" if part else "")

    def resubmit(self, mode: Any = None, *, max_execution_time: int | None = None) -> None:
        """Run again the parts that failed, were cancelled or were never submitted, and no others.

        A part that was too large for the device (IBM's error 6073) is sent as two halves.

        Args:
            mode: A Session or Batch on the same backend, or that backend for job mode. By default, the
                original session if it is still open, else that of an enclosing `with` block, else job mode.
            max_execution_time: A new limit, in seconds, for each part that is sent. A part that was
                cancelled at its limit needs a longer one. By default each part keeps its limit.

        Raises:
            InputError: If a part would run into the same time limit again, or is too large and cannot be
                halved. Nothing has been sent then.
            ValueError: If `mode` is on another backend.
            RuntimeInvalidStateError: If neither this process nor the service has the part's circuits.
        """
        limit = max_execution_time
        if limit is not None and not (isinstance(limit, Integral) and 0 < limit <= MAX_SECONDS):
            raise InputError(
                f"max_execution_time must be a whole number of seconds from 1 to {MAX_SECONDS:,}, the most "
                f"that IBM allows one job, but is {limit!r}."
            )
        failed = [index for index, part in enumerate(self.parts) if part is None or part.status() in FAILED]
        if failed:
            self._execution.resubmit(failed, mode, None if limit is None else int(limit))

    def wait_for_final_state(self, timeout: float | None = None, poll_interval: float | None = None) -> None:
        """Wait until every part has finished, failed or been cancelled.

        Args:
            timeout: Seconds to wait. The job goes on afterwards.
            poll_interval: Seconds between requests for the status.

        Raises:
            RuntimeJobTimeoutError: If `timeout` runs out.
        """
        start = time.monotonic()
        for part in self._submitted:
            left = None if timeout is None else max(timeout - (time.monotonic() - start), 0)
            try:
                part.wait_for_final_state(timeout=left, poll_interval=poll_interval)
            except RuntimeJobTimeoutError:
                raise RuntimeJobTimeoutError(
                    f"Timed out after {timeout} s waiting for job {part.job_id()}."
                ) from None

    def status(self) -> str:
        """The job's status, which is final once every part's is.

        Returns:
            INITIALIZING, QUEUED, RUNNING, DONE, CANCELLED or ERROR.
        """
        statuses = {part.status() if part else "ERROR" for part in self.parts}
        if len(statuses) == 1:
            return statuses.pop()
        if statuses <= set(self.JOB_FINAL_STATES):
            return "ERROR" if "ERROR" in statuses else "CANCELLED"
        return "RUNNING" if statuses & {"RUNNING", "DONE"} else "QUEUED"

    def done(self) -> bool:
        """Whether every part has finished."""
        return self.status() == "DONE"

    def running(self) -> bool:
        """Whether the job has begun and not ended."""
        return self.status() == "RUNNING"

    def cancelled(self) -> bool:
        """Whether the job ended by being cancelled."""
        return self.status() == "CANCELLED"

    def errored(self) -> bool:
        """Whether the job ended with a failed part."""
        return self.status() == "ERROR"

    def in_final_state(self) -> bool:
        """Whether every part has finished, failed or been cancelled."""
        return self.status() in self.JOB_FINAL_STATES

    def cancel(self) -> None:
        """Cancel every part that has not ended. Finished parts keep their data.

        Raises:
            RuntimeInvalidStateError: If every part has ended already.
        """
        errors: list[Exception] = []
        waiting = [part for part in self._attempts if part.status() not in self.JOB_FINAL_STATES]
        for part in reversed(waiting):  # or each cancellation would let the next part start
            try:
                part.cancel()
            except QiskitError as error:  # the others must still be stopped
                errors.append(error)
        if not waiting:
            raise RuntimeInvalidStateError(f"Job {self.job_id()} cannot be cancelled: it is {self.status()}.")
        serious = [error for error in errors if not isinstance(error, RuntimeInvalidStateError)]
        if serious or len(errors) == len(waiting):
            raise (serious or errors)[0]

    def error_message(self) -> str | None:
        """Why parts failed.

        Returns:
            A line for each failed part, or None.
        """
        messages = [part.error_message() if part else _NOT_SUBMITTED for part in self.parts]
        if len(messages) == 1:
            return messages[0] or None
        return "\n".join(f"{self._name(i)}: {text}" for i, text in enumerate(messages) if text) or None


def _marked_if_dry_run(result: PrimitiveResult) -> PrimitiveResult:
    if any(part.get("dry_run") for part in result.metadata.get("executor", ())):
        result.metadata["dry_run"] = True
    return result


class SubmissionError(IBMRuntimeError):
    """Only some parts of a job were submitted. They run on, and `job` holds them.

    Call `job.resubmit()` to send the rest, `job.result(partial=True)` to do without, or `job.cancel()`.

    Args:
        job: The job with the parts that went out.
    """

    def __init__(self, job: Job) -> None:
        sent = [part.job_id() for part in job.parts if part]
        super().__init__(
            f"Submission stopped at part {len(sent) + 1} of {len(job.parts)}. The parts before it are the "
            f"jobs {', '.join(sent)}, and they run on. This error's .job holds them: job.resubmit() sends "
            "the rest, job.result(partial=True) does without, and job.cancel() stops them."
        )
        self.job = job


def load_job(service: QiskitRuntimeService, job_id: str) -> Job:
    """Get a job back from its id alone, in any process.

    Args:
        service: The service that the job was submitted to.
        job_id: `job.job_id()`, or the id of any part.

    Returns:
        The job, with all its parts. It may still be queued or running.

    Raises:
        TypeError: If `service` is not a service.
        ValueError: If this package did not submit the job, or a later release did in a newer format.

    >>> job = load_job(QiskitRuntimeService(), "d1a2b3c4d5e6f7g8h9i0")  # doctest: +SKIP
    >>> job.result()[0].data.evs  # doctest: +SKIP
    """
    if not callable(getattr(service, "job", None)):
        raise TypeError(f"Write load_job(service, job_id), but the service is a {type(service).__name__}.")
    return Job(RecoveredExecution(service, job_id))
