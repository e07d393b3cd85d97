"""The stored formats: a Plan as text inside a job, and records as plain data inside a result.

Records are stored by field name. Any change to the fields of a stored record makes a new format:
raise `FORMAT`, and add fixtures of the new version to the tests. A field that older data lacks takes
its default. Any other change needs a step in `MIGRATIONS`.
"""

import base64
import io
import json
import zipfile
import zlib
from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass
from functools import cache
from importlib import metadata
from numbers import Real
from types import UnionType
from typing import Any, get_args, get_origin, get_type_hints

import numpy as np
from scipy.sparse import csr_array

from .plan import Plan

FORMAT = 4
_LONG_ARRAY = 10_000
_DEEPEST = 32  # levels of metadata, which may refer to itself
Fields = dict[str, Any]


def _block_to_group(draws: Fields) -> Fields:
    return {("group" if name == "block" else name): value for name, value in draws.items()}


def folding_traits(folding: Fields) -> Fields:
    """The fields of `Traits` that formats up to 3 kept only in their description of the folding."""
    return {
        "amplifies_all_noise": "two_qubit_gates" not in folding.get("folding", ""),
        "folds_one_end": bool(folding.get("one_end_only")),
        "unamplified": bool(folding.get("unamplified")),
    }


def _with_typed_traits(record: Fields) -> Fields:
    rates = {name: record[name] for name in ("expected_rates", "rates_guessed") if name in record}
    return record | {
        "traits": (record.get("traits") or {}) | rates | folding_traits(record.get("folding", {}))
    }


def _measured_to_curves(measured: Fields) -> Fields:
    labels = {name: (measured.get("traits") or {}).get(name) for name in ("paulis", "qubits")}
    return _with_typed_traits(measured) | labels | {"calibration_errors": measured["replicas"]}


#: `MIGRATIONS[n][name]` turns the fields of the record of that name from format n into format n + 1.
MIGRATIONS: dict[int, dict[str, Callable[[Fields], Fields]]] = {
    1: {},
    2: {"Draws": _block_to_group},
    3: {"PubPlan": _with_typed_traits, "Curves": _measured_to_curves},
}


@cache
def package_version() -> str:
    """The release of this package, which is recorded in what it stores."""
    return metadata.version("qiskit-gezne")


def check_format(version: Any, what: str) -> None:
    """Refuse data from a later release, or without a format."""
    if not isinstance(version, Real) or version % 1 or float(version) < 1:
        raise ValueError(
            f"This {what} is damaged: its format must be a whole number from 1, but is {version!r}."
        )
    if float(version) > FORMAT:
        raise ValueError(
            f"This {what} is stored in format {version}, but qiskit-gezne {package_version()} reads formats "
            f"up to {FORMAT}. Upgrade qiskit-gezne; the data is unharmed."
        )


def plain(value: Any, depth: int = 0) -> Any:
    """A user's metadata as dicts with text keys, lists and scalars. Any other object becomes its `repr`."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if value is None or type(value) in (bool, int, float, str):
        return value
    if isinstance(value, Mapping) and depth < _DEEPEST:
        return {str(key): plain(entry, depth + 1) for key, entry in value.items()}
    if isinstance(value, list | tuple) and depth < _DEEPEST:
        return [plain(entry, depth + 1) for entry in value]
    return repr(value)


def to_data(value: Any) -> Any:
    """A record as dicts, lists, scalars and arrays."""
    if is_dataclass(value):
        return {field.name: to_data(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, csr_array):
        return {
            "data": value.data,
            "indices": value.indices,
            "indptr": value.indptr,
            "shape": list(value.shape),
        }
    if isinstance(value, tuple):
        return [to_data(entry) for entry in value]
    return value


def from_data[Record](kind: type[Record], data: Any, version: int) -> Record:
    """The record that `to_data` was given, by the release that wrote this format."""
    return _rebuild(kind, data, int(version))


def _rebuild(kind: Any, data: Any, version: int) -> Any:
    """A value of the annotated type `kind`. A union must name its stored type first, and None last."""
    if data is None:
        return None
    if get_origin(kind) is UnionType:
        kind = get_args(kind)[0]
    if isinstance(kind, type) and is_dataclass(kind):
        for older in range(version, FORMAT):
            if step := MIGRATIONS[older].get(kind.__name__):
                data = step(data)
        hints = get_type_hints(kind)
        return kind(**{name: _rebuild(hints[name], data[name], version) for name in hints if name in data})
    if kind is csr_array:
        return csr_array((data["data"], data["indices"], data["indptr"]), shape=tuple(data["shape"]))
    if get_origin(kind) is tuple:
        return tuple(_rebuild(get_args(kind)[0], entry, version) for entry in data)
    return data


def dump_plan(plan: Plan) -> str:
    """A Plan as base64 text, which the service passes through unchanged where it alters numbers."""
    return base64.b64encode(pack_data(to_data(plan))).decode()


def pack_data(data: Any) -> bytes:
    """Plain data and arrays as a compressed `.npz` file.

    Its first array is the data as JSON, in which every other array is referred to by number.
    """
    arrays: list[np.ndarray] = []
    references: dict[int, Fields] = {}  # by identity, since the copies of a pub share their terms

    def add(array: np.ndarray) -> Fields:
        arrays.append(array)
        return {"__array__": len(arrays)}

    def refer(array: np.ndarray | np.generic) -> Any:
        if isinstance(array, np.generic):
            return array.item()
        if id(array) not in references:
            if array.ndim == 1 and array.size >= _LONG_ARRAY:
                values, steps = _as_steps(array)
                references[id(array)] = {"__values__": add(values), "__steps__": add(steps)}
            else:
                references[id(array)] = add(array)
        return references[id(array)]

    text = json.dumps(data, default=refer)
    buffer = io.BytesIO()
    np.savez_compressed(buffer, np.frombuffer(text.encode(), dtype=np.uint8), *arrays)
    return buffer.getvalue()


def _as_steps(array: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A long array as `values[cumsum(steps)]`, or for integers as `cumsum(steps)` with no values.

    Many terms at many bindings give arrays that count upward, or that repeat with a period too long
    for zlib to notice. Their steps are nearly all the same, and compress a thousandfold.
    """
    if array.dtype.kind == "i":
        return array[:0], np.diff(array.astype(np.int64), prepend=0)
    values, first_seen, numbers = np.unique(array, return_index=True, return_inverse=True)
    order = np.argsort(first_seen)
    ranks = np.argsort(order)
    return values[order], np.diff(ranks[numbers], prepend=0)


def unpack_data(content: bytes) -> Any:
    """The inverse of `pack_data`. Raises ValueError if the content is anything else."""

    def resolve(entry: Fields) -> Any:
        if set(entry) == {"__array__"}:
            return arrays[f"arr_{entry['__array__']}"]
        if set(entry) == {"__values__", "__steps__"}:
            values = entry["__values__"]
            numbers = np.cumsum(entry["__steps__"])
            return values[numbers] if len(values) else numbers.astype(values.dtype)
        return entry

    try:
        with np.lib.npyio.NpzFile(io.BytesIO(content), allow_pickle=False) as arrays:
            return json.loads(arrays["arr_0"].tobytes(), object_hook=resolve)
    except (
        KeyError,
        TypeError,
        EOFError,
        OSError,
        NotImplementedError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        raise ValueError(repr(error)) from error


def load_plan(text: str, version: int) -> tuple[Plan, list[np.ndarray | None]]:
    """The Plan that `dump_plan` wrote in this format, and what only format 2 needs to read its bits.

    That is, for each pub whose rows took unequal numbers of draws, those numbers as `(factors, rows)`.
    """
    try:
        data = unpack_data(base64.b64decode(text))
        return from_data(Plan, data, version), [pub["draws"].get("counts") for pub in data["pubs"]]
    except (ValueError, KeyError, TypeError) as error:
        raise ValueError(f"The plan stored in this job is damaged: {error!r}") from error
