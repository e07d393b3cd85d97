"""A job in a file: its plan, the bits of the parts that finished, and the records of all parts.

The file is a NumPy `.npz` archive as `pack_data` writes it. It holds no pickle, circuit or credential.
"""

import os
from collections.abc import Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from qiskit.providers import BackendV2

from ..dispatch.provider.backend import find_job
from ..dispatch.provider.execution import ProviderExecution
from ..records.curves import Curves
from ..records.formats import FORMAT, check_format, from_data, pack_data, plain, to_data, unpack_data
from ..records.plan import Chunk, ChunkIndex, Outcome, Plan, SampledMeans
from .snapshot import ExecutionSnapshot, PartSnapshot

_KIND = "qiskit-gezne job"


def write_job(
    path: str | os.PathLike, plan: Plan, snapshot: ExecutionSnapshot, outcomes: Mapping[int, Outcome]
) -> None:
    """Write the file. An earlier one is replaced only once the new one is whole."""
    data = {
        "kind": _KIND,
        "format": FORMAT,
        "plan": to_data(plan),
        "parts": [part and _part_data(part) for part in snapshot.parts],
        "superseded": [_part_data(part) for part in snapshot.superseded],
        "outcomes": {str(part): _outcome_data(outcome) for part, outcome in outcomes.items()},
        "contents": snapshot.contents,
    }
    target = Path(path)
    partial = target.with_name(f"{target.name}.partial")
    partial.write_bytes(pack_data(data))
    partial.replace(target)


def read_job(path: str | os.PathLike) -> ExecutionSnapshot:
    """What `write_job` wrote, in any format up to this release's."""
    damaged = f"{os.fspath(path)!r} is not a file that Job.save wrote, or it is damaged."
    content = Path(path).read_bytes()
    try:
        data = unpack_data(content)
    except ValueError as error:
        raise ValueError(damaged) from error
    if not isinstance(data, dict) or data.get("kind") != _KIND:
        raise ValueError(damaged)
    version = data["format"]
    check_format(version, "job")
    plan = from_data(Plan, data["plan"], version)
    return ExecutionSnapshot(
        parts=[part and _part(part) for part in data["parts"]],
        superseded=[_part(part) for part in data["superseded"]],
        plan=plan,
        outcomes={int(part): _outcome(plan, each, version) for part, each in data["outcomes"].items()},
        contents=data["contents"],
    )


def reconnected(snapshot: ExecutionSnapshot, backend: BackendV2) -> ProviderExecution:
    """A job from a file, with the parts that had not finished found again on another provider's backend."""
    plan, outcomes = snapshot.plan, snapshot.outcomes or {}
    if plan is None or snapshot.contents is None:
        raise ValueError("This job had ended when it was saved, so load it without a backend.")
    if (name := plan.metadata["backend"]["name"]) != getattr(backend, "name", None):
        raise ValueError(
            f"This job was sent to {name}, but the backend is {getattr(backend, 'name', backend)!r}."
        )
    contents = [[ChunkIndex(*place) for place in batch.tolist()] for batch in snapshot.contents]
    execution = ProviderExecution(plan, backend, contents, send=None)
    for index, part in enumerate(snapshot.parts):
        if index in outcomes:
            execution.adopt(index, part, outcomes[index])
        elif part is not None:
            execution.adopt(index, find_job(backend, part.job_id()))
    return execution


def _part_data(part: PartSnapshot) -> dict[str, Any]:
    created = part.creation_date and part.creation_date.isoformat()
    return plain(vars(part) | {"answers": part.answers | {"backend": None}, "creation_date": created})


def _part(data: dict[str, Any]) -> PartSnapshot:
    created = data["creation_date"] and datetime.fromisoformat(data["creation_date"])
    data["creation_date"] = created
    return PartSnapshot(**data)


def _outcome_data(outcome: Outcome) -> dict[str, Any]:
    """Bits go into one array, since a job may have ten thousand chunks."""
    bits = [chunk for chunk in outcome.chunks if chunk.data.dtype == np.uint8]
    return {
        "shapes": np.array([(*chunk.place, *chunk.data.shape) for chunk in bits], dtype=np.int64),
        "bits": np.concatenate([np.zeros(0, np.uint8), *(chunk.data.ravel() for chunk in bits)])[None],
        "others": [to_data(chunk) for chunk in outcome.chunks if chunk.data.dtype != np.uint8],
        "estimates": None if outcome.estimates is None else to_data(tuple(outcome.estimates)),
        "metadata": plain(outcome.metadata),
    }


def _outcome(plan: Plan, data: dict[str, Any], version: int) -> Outcome:
    shapes: Sequence[list[int]] = data["shapes"].tolist()
    pieces = np.split(data["bits"][0], np.cumsum([np.prod(shape[4:]) for shape in shapes], dtype=int))
    chunks: list[Any] = [
        Chunk(ChunkIndex(*shape[:4]), piece.reshape(shape[4:]))
        for shape, piece in zip(shapes, pieces, strict=False)
    ]
    chunks += [
        (SampledMeans if rest[1:] else Chunk)(ChunkIndex(*place), *rest) for place, *rest in data["others"]
    ]
    estimates = data["estimates"] and [from_data(Curves, curves, version) for curves in data["estimates"]]
    return Outcome(plan, chunks, estimates, data["metadata"])
