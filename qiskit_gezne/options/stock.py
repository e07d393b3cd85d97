"""Reading option objects of Runtime's classes, and following later edits to them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from copy import copy
from functools import reduce
from typing import Any, Self

import numpy as np
from pydantic import BaseModel, field_validator, model_validator

from ..planning.inputs.tables import is_pandas

_Path = tuple[str, ...]


def given(options: BaseModel) -> dict[str, Any]:
    """The options that a user has set, as nested dicts."""
    found: dict[str, Any] = {}
    for name in type(options).model_fields:
        value = getattr(options, name)
        if isinstance(value, BaseModel):
            found |= {name: inner} if (inner := given(value)) else {}
        elif _is_given(options, name):
            found[name] = value
    return found


def _is_given(options: BaseModel, name: str) -> bool:
    value, default = getattr(options, name), type(options).model_fields[name].default
    return name in options.model_fields_set or (isinstance(value, list | dict) and value != default)


def builtin(value: Any) -> Any:
    """NumPy and pandas objects as Python's own, which is all that pydantic takes."""
    if is_pandas(value, "Series") and len(value) and all(isinstance(label, str) for label in value.index):
        value = value.to_dict()
    if isinstance(value, np.ndarray | np.generic) or is_pandas(value, "Series", "Index"):
        value = value.tolist()
    if type(value) is dict:
        return {key: builtin(each) for key, each in value.items()}
    return type(value)(map(builtin, value)) if type(value) in (list, tuple) else value


class TakesStock(BaseModel):
    """Accepts NumPy values, and an instance of Runtime's class where one of ours is expected.

    Runtime would keep that instance, so `follow_stock` takes over what the user changes in it later.
    """

    # A slot, so that copies, pickles and comparisons leave it out.
    __slots__ = ("_followed",)

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """Options pickled by an earlier release get the defaults of those that it lacked."""
        super().__setstate__(state | {"__dict__": vars(type(self)()) | state["__dict__"]})

    @model_validator(mode="wrap")
    @classmethod
    def _from_stock(cls, value: Any, validate: Callable[[Any], Self]) -> Self:
        if not isinstance(value, BaseModel) or isinstance(value, cls):
            _check_places(cls, value := builtin(value))
            return validate(value)
        result = validate(given(value))
        object.__setattr__(result, "_followed", (value, dict(_snapshot(value))))
        return result

    @field_validator("*", mode="before")
    @classmethod
    def _from_numpy(cls, value: Any) -> Any:
        return builtin(value)


def _check_places(kind: type[BaseModel], value: Any) -> None:
    """Say where an option belongs if it was given too high up in the tree."""
    for name in value.keys() - kind.model_fields.keys() if isinstance(value, dict) else ():
        if paths := [path for path in _paths(kind) if path.rpartition(".")[2] in (name, f"default_{name}")]:
            raise ValueError(
                f"Extra inputs are not permitted: {name!r} is no option here. Try {' or '.join(paths)}."
            )


def _paths(kind: type[BaseModel]) -> Iterator[str]:
    for name, field in kind.model_fields.items():
        yield name
        if isinstance(field.default, BaseModel):
            yield from (f"{name}.{path}" for path in _paths(type(field.default)))


def follow_stock(options: BaseModel) -> None:
    """Take over the edits to Runtime's objects that these options were made from, since the last call."""
    if followed := getattr(options, "_followed", None):
        source, before = followed
        now = dict(_snapshot(source))
        for path in before | now:
            if path not in now or path not in before or now[path] != before[path]:
                owner = reduce(getattr, path[:-1], options)
                value = now[path] if path in now else type(owner).model_fields[path[-1]].default
                setattr(owner, path[-1], copy(value))
        object.__setattr__(options, "_followed", (source, now))
    for _, inner in options:
        if isinstance(inner, BaseModel):
            follow_stock(inner)


def _snapshot(options: BaseModel, path: _Path = ()) -> Iterator[tuple[_Path, Any]]:
    """Each option that is set. Lists and dicts are copied, since they can be edited in place."""
    for name, value in options:
        if isinstance(value, BaseModel):
            yield from _snapshot(value, (*path, name))
        elif _is_given(options, name):
            yield (*path, name), builtin(value)
