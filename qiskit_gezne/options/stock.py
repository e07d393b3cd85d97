"""Reading option objects of Runtime's own ("stock") classes, and following later edits to them.

A Runtime script may build an `EstimatorOptions`, pass it in, and change it afterwards. Runtime keeps that
object, so the change counts. We must convert it into our subclass, and so take over such changes by hand.
"""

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
    values: dict[str, Any] = {}
    for name in type(options).model_fields:
        value = getattr(options, name)
        if isinstance(value, BaseModel):
            if nested := given(value):
                values[name] = nested
        elif _is_given(options, name):
            values[name] = value
    return values


def _is_given(options: BaseModel, name: str) -> bool:
    """Whether an option was assigned, or is a list or dict that was edited in place."""
    if name in options.model_fields_set:
        return True
    value = getattr(options, name)
    return isinstance(value, list | dict) and value != type(options).model_fields[name].default


def builtin(value: Any) -> Any:
    """NumPy and pandas objects as Python's own, which is all that pydantic takes."""
    if is_pandas(value, "Series") and len(value) and all(isinstance(label, str) for label in value.index):
        value = value.to_dict()
    if isinstance(value, np.ndarray | np.generic) or is_pandas(value, "Series", "Index"):
        value = value.tolist()
    if type(value) is dict:
        return {key: builtin(item) for key, item in value.items()}
    return type(value)(map(builtin, value)) if type(value) in (list, tuple) else value


class TakesStock(BaseModel):
    """Accepts NumPy values, and an instance of Runtime's class where one of ours is expected.

    Runtime would keep that instance, so `follow_stock` takes over what the user changes in it later.
    """

    # The stock object and its last snapshot. A slot, so that copies, pickles and comparisons leave it out.
    __slots__ = ("_followed",)

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """Options pickled by an earlier release get the defaults of those that it lacked."""
        defaults = vars(type(self)())
        super().__setstate__(state | {"__dict__": defaults | state["__dict__"]})

    @model_validator(mode="wrap")
    @classmethod
    def _from_stock(cls, value: Any, validate: Callable[[Any], Self]) -> Self:
        if not isinstance(value, BaseModel) or isinstance(value, cls):
            value = builtin(value)
            _check_places(cls, value)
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
    if not isinstance(value, dict):
        return
    for name in value.keys() - kind.model_fields.keys():
        paths = [path for path in _paths(kind) if path.rpartition(".")[2] in (name, f"default_{name}")]
        if paths:
            raise ValueError(
                f"Extra inputs are not permitted: {name!r} is no option here. Try {' or '.join(paths)}."
            )


def _paths(kind: type[BaseModel]) -> Iterator[str]:
    """The dotted name of every option in the tree."""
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
            if path in before and path in now and now[path] == before[path]:
                continue
            *parents, name = path
            owner = reduce(getattr, parents, options)
            value = now[path] if path in now else type(owner).model_fields[name].default
            setattr(owner, name, copy(value))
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
