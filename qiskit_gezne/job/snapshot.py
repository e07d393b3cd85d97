"""What a pickle or a file keeps of a job: its records, and neither threads nor credentials."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, NoReturn

from qiskit_ibm_runtime import IBMBackend
from qiskit_ibm_runtime.exceptions import RuntimeInvalidStateError, RuntimeJobFailureError

from ..dispatch.provider.execution import ProviderPart
from ..records.plan import Outcome, Plan


@dataclass
class PartSnapshot:
    """A part as it was when it ended, with the methods of a Runtime job.

    `answers` holds what those methods returned, by their names. Pickles hold these fields, so new ones
    need defaults.
    """

    answers: dict[str, Any]
    tags: list[str]
    session_id: str | None
    creation_date: datetime | None
    primitive_id: str
    private: bool

    @classmethod
    def of(cls, part: Any) -> PartSnapshot:
        """The record of a part, which has usually ended."""
        if isinstance(part, cls):
            return part
        answers = {name: getattr(part, name)() for name in ("job_id", "status", "error_message", "metrics")}
        backend = part.backend()  # that of a service holds credentials
        answers["backend"] = (
            None if isinstance(backend, IBMBackend) or isinstance(part, ProviderPart) else backend
        )
        answers["usage"] = part.usage()
        tags = list(part.tags or ())
        return cls(answers, tags, part.session_id, part.creation_date, part.primitive_id, part.private)

    def job_id(self) -> str:
        return self.answers["job_id"]

    def status(self) -> str:
        return self.answers["status"]

    def error_message(self) -> str | None:
        return self.answers["error_message"]

    def metrics(self) -> dict[str, Any]:
        return self.answers["metrics"]

    def backend(self) -> Any:
        return self.answers["backend"]

    def usage(self, partial: bool = False, resource_units: bool = False) -> float:
        if not partial and not resource_units:
            return self.answers["usage"]
        usage = self.metrics().get("usage") or {}
        if usage.get("status") == "pending" and not partial:
            return 0
        return usage.get("value" if resource_units else "qpu_charge_time_seconds", 0)

    def logs(self) -> str:
        return ""

    def update_tags(self, new_tags: list[str]) -> list[str]:
        self.tags = list(new_tags)
        return self.tags

    def wait_for_final_state(self, timeout: float | None = None, poll_interval: float | None = None) -> None:
        """It has ended."""


@dataclass
class ExecutionSnapshot:
    """See `Execution`. A pickled job holds its result and no bits. One from a file has its bits here.

    Attributes:
        plan: That of a job from a file.
        outcomes: By part, those that were in the file.
        contents: For a backend that is not IBM's, what each part ran.
    """

    parts: list[Any]
    superseded: list[Any] = field(default_factory=list)
    plan: Plan | None = None
    outcomes: dict[int, Outcome] | None = None
    contents: Any = None

    def collect(self, part: int) -> Outcome:
        """A part's outcome, or the reason why there is none."""
        if self.outcomes and part in self.outcomes:
            return self.outcomes[part]
        snapshot = self.parts[part]
        if snapshot.status() == "CANCELLED":
            raise RuntimeInvalidStateError(f"Job {snapshot.job_id()} was cancelled, so it has no result.")
        if snapshot.status() == "ERROR":
            raise RuntimeJobFailureError(snapshot.error_message())
        if self.plan is not None:
            raise RuntimeInvalidStateError(
                f"The bits of job {snapshot.job_id()} were not there when it was saved."
                + " Fetch them with Job.load(path, backend)." * (self.contents is not None)
            )
        raise RuntimeInvalidStateError(
            "A pickled job holds its result, but no bits. IBM keeps those: use "
            f"load_job(service, {snapshot.job_id()!r}). To keep them in a file, call job.save(path)."
        )

    def resubmit(self, parts: Sequence[int], mode: Any, time_limit: int | None) -> NoReturn:
        """Refuse."""
        raise RuntimeInvalidStateError(
            "A pickled or saved job keeps no circuits. Run its pubs again, or use load_job."
        )
