"""What the rest of the package sees of a backend."""

from collections.abc import Sequence
from typing import Any, Protocol

from ..planning.experiment import Work
from ..planning.inputs.pubs import Pub
from ..planning.planner import Planner
from ..planning.preview import JobPreview
from ..records.plan import Outcome


class Execution(Protocol):
    """Submitted work. Each part has the methods of a Runtime job, or is None if it was never submitted."""

    parts: list[Any]
    #: Failed attempts and duplicates. They give no data, but may have been charged for.
    superseded: list[Any]

    def collect(self, part: int) -> Outcome:
        """The outcome of a part that is in a final state. Raises Runtime's error if it failed."""

    def resubmit(self, parts: Sequence[int], mode: Any, time_limit: int | None) -> None:
        """Run these parts again, in place of those that failed. `Job.resubmit` explains the arguments."""


class Interrupted(Exception):
    """Submission stopped after some parts of `execution` had gone out."""

    def __init__(self, execution: Execution) -> None:
        self.execution = execution


class Dispatcher(Protocol):
    """Runs work somewhere."""

    def plan(self, pubs: list[Pub], planner: Planner) -> Work:
        """The work that these pubs take here."""

    def check(self, work: Work) -> Sequence[JobPreview] | None:
        """Refuse what `submit` would refuse, and run nothing. Returns the jobs, unless they are simulated."""

    def submit(self, work: Work) -> Execution:
        """Check the work and start it. Returns once nothing more has to be sent."""
