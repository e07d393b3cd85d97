"""Reading option objects of Runtime's classes."""

from __future__ import annotations

from typing import Any

from pydantic import BaseModel, model_validator


def given(options: BaseModel) -> dict[str, Any]:
    """The options that a user has set, as nested dicts."""
    found: dict[str, Any] = {}
    for name, field in type(options).model_fields.items():
        value = getattr(options, name)
        if isinstance(value, BaseModel):
            found |= {name: inner} if (inner := given(value)) else {}
        elif name in options.model_fields_set or (isinstance(value, list | dict) and value != field.default):
            found[name] = value
    return found


class TakesStock(BaseModel):
    """Accepts an instance of Runtime's class where one of ours is expected."""

    @model_validator(mode="before")
    @classmethod
    def _from_stock(cls, value: Any) -> Any:
        return given(value) if isinstance(value, BaseModel) and not isinstance(value, cls) else value
