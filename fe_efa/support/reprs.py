"""Short reprs for objects with many fields."""

import reprlib
from dataclasses import fields
from typing import Any

import numpy as np

_SHORT = reprlib.Repr(maxlevel=3, maxlist=4, maxtuple=4, maxdict=4, maxstring=70, maxother=200)


def short_repr(thing: Any) -> str:
    """A dataclass's repr without the fields at their defaults, and with long values cut short."""
    parts = []
    for field in fields(thing):
        value = getattr(thing, field.name)
        is_empty = isinstance(value, dict) and not value
        if value is field.default or is_empty:
            continue
        text = _SHORT.repr(value)
        if isinstance(value, np.ndarray):
            text = _SHORT.repr(value.tolist()) if value.size < 10 else f"<array {value.shape}>"
        parts.append(f"{field.name}={text}")
    return f"{type(thing).__name__}({', '.join(parts)})"


def counted(count: int, noun: str) -> str:
    """The count with the noun in the singular or plural, such as "1 shot" or "2 shots"."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"
