"""Our own data inside a Runtime job, and how a job's result is read with its help.

The service hands a program's passthrough data back with the result. We put the plan there, so that any
process that knows the job's id can turn its bits into values. Stored jobs hold these keys, so they stay.
"""

import json
from dataclasses import asdict, dataclass
from typing import Any

from qiskit.primitives import PrimitiveResult

from ...records.formats import check_format, load_plan, package_version
from ...records.plan import Chunk, Outcome
from .job_tags import PartTag
from .pea_layout import read_estimates
from .program import IncompleteResult, read_item, runs_taken

KEY = "qiskit_gezne"
_SENT_OPTIONS = {
    "execution": True,
    "experimental": True,
    "environment": {"log_level", "image"},
}


@dataclass(frozen=True)
class JobPayload:
    """What one Runtime job carries besides its circuits.

    Attributes:
        tag: The run that the job belongs to, which part of it this is, and the stored format.
        plan: The plan of the whole run, as stored text.
        items: For each item of the program, the segments that `build_program` gave it.
        sending: From `describe_sending`.
    """

    tag: PartTag
    plan: str
    items: list[list[int]]
    sending: dict[str, Any]

    def as_passthrough(self) -> dict[str, Any]:
        """The passthrough data for the job's program."""
        data = {
            **self.tag._asdict(),
            "plan": self.plan,
            "items": self.items,
            "sending": json.dumps(self.sending),
            "release": package_version(),
        }
        return {KEY: data}

    @classmethod
    def from_passthrough(cls, passthrough: Any, job_id: str) -> JobPayload:
        """The payload in a job's passthrough data. A job of another program or a later release is refused."""
        match passthrough:
            # Where Runtime built the program, the payload is in the first circuit's metadata.
            case {"post_processor": {"circuits_metadata": [first, *_]}}:
                passthrough = first
        data = passthrough.get(KEY) if isinstance(passthrough, dict) else None
        if not isinstance(data, dict):
            raise ValueError(not_ours(job_id))
        check_format(data.get("format"), "job")
        tag = PartTag(
            data["run"], int(data["part"]), int(data["parts"]), int(data["format"]), data.get("half", "")
        )
        items = [[int(number) for number in item] for item in data["items"]]
        return cls(tag, data["plan"], items, json.loads(data["sending"]))


def describe_sending(options: Any, backend: Any, seconds: int | None, dry_run: bool) -> dict[str, Any]:
    """What another process needs to send a part again, and the service does not give back."""
    sent_options = options.model_dump(mode="json", include=_SENT_OPTIONS)
    return {
        "options": {**sent_options, "max_execution_time": seconds},
        "calibration_id": getattr(backend, "calibration_id", None),
        "dry_run": dry_run,
    }


def not_ours(job_id: str) -> str:
    """Why a job cannot be loaded."""
    return f"Job {job_id} holds no plan of qiskit-gezne. Read it with service.job({job_id!r}).result()."


def read_result(result: Any, job_id: str) -> Outcome:
    """The outcome in what a Runtime job returned, checked against what was sent."""
    if isinstance(result, PrimitiveResult):
        return _read_estimates(result, job_id)
    payload = JobPayload.from_passthrough(getattr(result, "passthrough_data", None), job_id)
    plan, counts = load_plan(payload.plan, payload.tag.format)
    if len(result) != len(payload.items):
        raise IncompleteResult(f"it has {len(result)} of its {len(payload.items)} items")
    chunks: list[Chunk] = []
    for item, segments in zip(result, payload.items, strict=True):
        chunks += read_item(item, runs_taken(segments, counts), plan)
    items = [asdict(item.metadata) for item in result]
    return Outcome(plan, chunks, metadata=_execution_metadata(payload, job_id, result.metadata, items))


def _read_estimates(result: PrimitiveResult, job_id: str) -> Outcome:
    """The outcome of a job that Runtime's own estimator ran, which gives values and no bits."""
    if not len(result):
        raise IncompleteResult("it has no items")
    payload = JobPayload.from_passthrough(result[0].metadata.get("circuit_metadata"), job_id)
    items = [pub.metadata.get("compilation", {}) for pub in result]
    metadata = _execution_metadata(payload, job_id, result.metadata["executor"], items)
    plan, _ = load_plan(payload.plan, payload.tag.format)
    return Outcome(plan, [], read_estimates(plan, result), metadata)


def _execution_metadata(payload: JobPayload, job_id: str, metadata: Any, items: list[Any]) -> dict[str, Any]:
    """The service's timings as plain data, and its metadata for each item if it gave any."""
    spans = [
        {
            "start": span.start.isoformat(),
            "stop": span.stop.isoformat(),
            "parts": [[part.idx_item, part.size] for part in span.parts],
        }
        for span in metadata.chunk_timing
    ]
    return {
        "job_id": job_id,
        "dry_run": payload.sending["dry_run"],
        "chunk_timing": spans,
        "items": items if any(any(item.values()) for item in items) else [],
    }
