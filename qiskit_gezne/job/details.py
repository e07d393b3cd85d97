"""What the service records of a job, summed up over its parts."""

from datetime import datetime
from typing import Any

from ..dispatch.protocol import Execution
from ..dispatch.runtime.job_tags import is_part_tag, user_tags
from ..dispatch.runtime.limits import check_tags


class JobDetails:
    """The descriptive half of a Runtime job's interface. A simulation leaves some of it empty."""

    _execution: Execution

    @property
    def parts(self) -> tuple[Any, ...]:
        """The Runtime job of each part, or None for a part that was never submitted."""
        return tuple(self._execution.parts)

    @property
    def _submitted(self) -> list[Any]:
        return [part for part in self._execution.parts if part is not None]

    @property
    def _attempts(self) -> list[Any]:
        """Every Runtime job that may have been charged for."""
        return self._submitted + self._execution.superseded

    def usage(self, partial: bool = False, resource_units: bool = False) -> float:
        """Device seconds of all parts, with any attempts that failed and any duplicates.

        Args:
            partial: Count the usage so far of parts that are still running.
            resource_units: Give Runtime's resource units instead of seconds.

        Returns:
            The sum over the parts. A simulation uses 0.
        """
        return sum(part.usage(partial, resource_units) or 0 for part in self._attempts)

    def metrics(self) -> dict[str, Any]:
        """Runtime's metrics, with the usage of the same attempts that `usage` counts.

        Returns:
            Usage and timestamps. Several Runtime jobs give their summed usage, the outer timestamps of
            the parts, and two lists of each job's own metrics: "parts", and "superseded" for failed
            attempts and duplicates.
        """
        parts = [part.metrics() for part in self._submitted]
        superseded = [attempt.metrics() for attempt in self._execution.superseded]
        if len(parts) == 1 and not superseded:
            return parts[0]
        return parts[0] | {
            "usage": _total_usage([metrics.get("usage") or {} for metrics in parts + superseded]),
            "timestamps": _outer_timestamps([metrics.get("timestamps") or {} for metrics in parts]),
            "parts": parts,
            "superseded": superseded,
        }

    def logs(self) -> str:
        """Fetch the service's logs.

        Returns:
            Those of all parts, joined.
        """
        return "".join(part.logs() for part in self._submitted)

    def backend(self, timeout: float | None = None) -> Any:
        """The backend that the job runs on.

        Args:
            timeout: Never runs out, since the backend is known from the start.

        Returns:
            The backend. A pickle of a job on the service has None, so that it holds no credentials.
        """
        return self._submitted[0].backend()

    def properties(self, refresh: bool = False) -> Any:
        """The backend's properties when the first part ran.

        Args:
            refresh: Ask the service again.

        Returns:
            The properties, or None if the backend has none.
        """
        first = self._submitted[0]
        if hasattr(first, "properties"):
            return first.properties(refresh)
        return first.backend().properties() if hasattr(first.backend(), "properties") else None

    def update_tags(self, new_tags: list[str]) -> list[str]:
        """Replace the tags of every part, except the one by which the parts find each other.

        Args:
            new_tags: At most seven, on the service.

        Returns:
            The new tags.

        Raises:
            InputError: If there are too many.
        """
        if any(map(is_part_tag, self._submitted[0].tags or ())):
            check_tags(new_tags)
        for part in self._submitted:
            part.update_tags([*new_tags, *filter(is_part_tag, part.tags or ())])
        return self.tags

    @property
    def tags(self) -> list[str]:
        """The user's tags."""
        return user_tags(self._submitted[0].tags)

    @property
    def session_id(self) -> str | None:
        """The session or batch that the job was submitted in, if any."""
        return self._submitted[0].session_id

    @property
    def creation_date(self) -> datetime | None:
        """When the first part was created."""
        return self._submitted[0].creation_date

    @property
    def primitive_id(self) -> str:
        """The Runtime program that the parts run."""
        return self._submitted[0].primitive_id

    @property
    def private(self) -> bool:
        """Whether the service keeps the result for one reading only."""
        return self._submitted[0].private

    @property
    def image(self) -> str:
        """The service's image that runs the job, or "" for the default."""
        return getattr(self._submitted[0], "image", None) or ""

    @property
    def instance(self) -> str | None:
        """The IBM Cloud instance that the job is charged to."""
        return getattr(self._submitted[0], "instance", None)

    @property
    def inputs(self) -> dict[str, Any]:
        """What the first part was sent: folded and twirled circuits, not pubs. See `parts` for the rest."""
        return getattr(self._submitted[0], "inputs", {})

    @property
    def usage_estimation(self) -> dict[str, Any]:
        """The service's estimate of the device seconds of all parts, or None where it gives none."""
        estimates = [getattr(part, "usage_estimation", {}) for part in self._submitted]
        seconds = [estimate.get("quantum_seconds", 0) for estimate in estimates]
        return {"quantum_seconds": None if None in seconds else sum(seconds)}


def _total_usage(usages: list[dict[str, Any]]) -> dict[str, Any]:
    """Numbers are summed, and the total is pending while any of its terms is."""
    total: dict[str, Any] = {}
    for usage in usages:
        for key, value in usage.items():
            if isinstance(value, int | float):
                total[key] = total.get(key, 0) + value
            elif value is not None:
                total[key] = value
    if any(usage.get("status") == "pending" for usage in usages):
        total["status"] = "pending"
    return total


def _outer_timestamps(timestamps: list[dict[str, str]]) -> dict[str, str]:
    """When the first part was created and began to run and, once all have, when the last one finished."""
    outer = {}
    for event in ("created", "running"):
        if times := [stamps[event] for stamps in timestamps if stamps.get(event)]:
            outer[event] = min(times)
    if all(stamps.get("finished") for stamps in timestamps):
        outer["finished"] = max(stamps["finished"] for stamps in timestamps)
    return outer
