"""The batches that another provider runs, behind the methods and status strings of a Runtime job."""

import time
from collections.abc import Callable, Mapping, Sequence
from datetime import UTC, datetime
from typing import Any

import numpy as np
from qiskit.primitives import PrimitiveResult
from qiskit.providers import BackendV2
from qiskit_ibm_runtime.exceptions import (
    RuntimeInvalidStateError,
    RuntimeJobFailureError,
    RuntimeJobTimeoutError,
)

from ...exceptions import InputError
from ...records.plan import Chunk, ChunkIndex, Outcome, Plan, pack
from ..items import REGISTER
from ..protocol import Interrupted

_FINAL = ("DONE", "CANCELLED", "ERROR")
_SHORTEST_POLL, _LONGEST_POLL = 0.01, 5.0
_MISSING_SHOTS = 0.02  # the share that a provider may drop, as by rounding probabilities to counts


class ProviderExecution:
    """One of the provider's jobs for each batch. See `Execution`.

    Args:
        contents: The place of each circuit of each batch.
        send: Submits a batch, given its number. None if the circuits are no longer known.
    """

    def __init__(
        self,
        plan: Plan,
        backend: BackendV2,
        contents: Sequence[Sequence[ChunkIndex]],
        send: Callable[[int], Any] | None,
    ) -> None:
        self.plan = plan
        self.contents = contents
        self.parts: list[Any] = [None] * len(contents)
        self.superseded: list[Any] = []
        self._backend = backend
        self._send = send

    def submit_all(self) -> ProviderExecution:
        """Send every batch. Raises `Interrupted` if one fails to go out after others have."""
        for part in range(len(self.parts)):
            try:
                self.resubmit([part], None, None)
            except (Exception, KeyboardInterrupt) as error:
                if not part:
                    raise
                raise Interrupted(self) from error
        return self

    def adopt(self, part: int, job: Any, outcome: Outcome | None = None) -> None:
        """Take the provider's job as this part. With its `outcome`, the job is never asked for a result."""
        places = self.contents[part]
        self.parts[part] = ProviderPart(
            job, self._backend, lambda: _read(job.result(), places, self.plan), outcome
        )

    def collect(self, part: int) -> Outcome:
        """See `Execution`."""
        return self.parts[part].outcome()

    def resubmit(self, parts: Sequence[int], mode: Any, time_limit: int | None) -> None:
        """See `Execution`."""
        if time_limit is not None or mode not in (None, self._backend):
            raise InputError("Only IBM's service takes a mode or a max_execution_time. Call job.resubmit().")
        if self._send is None:
            raise RuntimeInvalidStateError(
                "A job from a file keeps no circuits. Use job.result(partial=True), or run its pubs again."
            )
        for part in parts:
            job = self._send(part)
            if self.parts[part] is not None:
                self.superseded.append(self.parts[part])
            self.adopt(part, job)


class ProviderPart:
    """One batch. It counts as done only once its bits have been read.

    Attributes:
        job: The provider's own job.
    """

    primitive_id = "backend"
    session_id = None
    private = False

    def __init__(
        self, job: Any, backend: BackendV2, read: Callable[[], Outcome], outcome: Outcome | None
    ) -> None:
        self.job = job
        self.tags: list[str] = []
        self.creation_date = datetime.now(UTC)
        self._backend = backend
        self._read = read
        self._outcome = outcome
        self._error: Exception | None = None

    def job_id(self) -> str:
        return str(self.job.job_id())

    def backend(self) -> BackendV2:
        return self._backend

    def status(self) -> str:
        if self._outcome is not None:
            return "DONE"
        status = self.job.status()
        name = getattr(status, "name", status)
        if name not in ("DONE", "ERROR"):
            return "QUEUED" if name == "VALIDATING" else name
        try:  # again at each call, since only the download may have failed
            self._outcome = self._read()
        except Exception as error:  # every provider has errors of its own
            self._error = error
            return "ERROR"
        return "DONE"

    def outcome(self) -> Outcome:
        """Its bits, or Runtime's error for a job that has none."""
        status = self.status()
        if self._outcome is not None:
            return self._outcome
        if status == "ERROR":
            raise RuntimeJobFailureError(self.error_message()) from self._error
        raise RuntimeInvalidStateError(f"Job {self.job_id()} is {status}, so it has no result.")

    def cancel(self) -> None:
        self.job.cancel()

    def wait_for_final_state(self, timeout: float | None = None, poll_interval: float | None = None) -> None:
        start = time.monotonic()
        while self.status() not in _FINAL:
            waited = time.monotonic() - start
            if timeout is not None and waited >= timeout:
                raise RuntimeJobTimeoutError(f"Timed out waiting for job {self.job_id()} after {timeout} s.")
            time.sleep(poll_interval or float(np.clip(waited / 10, _SHORTEST_POLL, _LONGEST_POLL)))

    def error_message(self) -> str | None:
        failed = self._outcome is None and self.status() == "ERROR"
        return f"Job {self.job_id()} gave no bits: {self._error!r}" if failed else None

    def usage(self, partial: bool = False, resource_units: bool = False) -> float:
        return 0

    def metrics(self) -> dict[str, Any]:
        return {"timestamps": {"created": self.creation_date.isoformat()}}

    def logs(self) -> str:
        return ""

    def update_tags(self, new_tags: list[str]) -> list[str]:
        self.tags = list(new_tags)
        return self.tags


def _read(result: Any, places: Sequence[ChunkIndex], plan: Plan) -> Outcome:
    """The chunks in a backend's `Result`, or in a sampler's."""
    chunks = []
    for number, place in enumerate(places):
        copies = plan.side_by_side(place.pub)
        widths = [len(plan.draws_of(copy).qubits) for copy in copies]
        is_samplers = isinstance(result, PrimitiveResult)
        counts = result[number].data[REGISTER].get_counts() if is_samplers else result.get_counts(number)
        rng = np.random.default_rng([plan.seed, *map(abs, place)])
        bits = _shots(counts, sum(widths), plan.shots, rng)
        for copy, own in zip(copies, np.split(bits, np.cumsum(widths)[:-1], axis=1), strict=True):
            chunks.append(Chunk(place._replace(pub=copy), pack(own)[None, None]))
    return Outcome(plan, chunks)


def _shots(counts: Mapping[str, int], width: int, shots: int, rng: np.random.Generator) -> np.ndarray:
    """`(shots, width)` bits of the last register, shuffled since statistics take shots in batches."""
    rows = []
    for key in counts:
        text = key.replace(" ", "")
        if len(text) < width or not set(text) <= {"0", "1"}:
            raise ValueError(f"an outcome is {key!r}, where {width} bits were measured")
        rows.append([bit == "1" for bit in reversed(text[:width])])
    numbers = np.rint(list(counts.values())).astype(int)
    if numbers.sum() < (1 - _MISSING_SHOTS) * shots:
        raise ValueError(f"a circuit has {numbers.sum()} shots, where {shots} were asked for")
    return np.resize(rng.permutation(np.repeat(rows, numbers, axis=0)), (shots, width))
