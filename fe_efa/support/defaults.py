"""Default numbers that can be told from the same numbers given by a user."""

from fe_efa.errors import require_count


class DefaultInt(int):
    """A whole number that is a default or was chosen automatically, not given by the user."""


class DefaultFloat(float):
    """A number that is a default or may be changed automatically, unlike a user's plain float."""


def is_given(value: object) -> bool:
    """Whether the user gave the value, which must then be obeyed and not chosen anew."""
    return value is not None and not isinstance(value, DefaultInt | DefaultFloat)


def store_count(owner: object, table: str, key: str, low: int, high: float) -> None:
    """Check a field of a frozen dataclass, and make it a plain int if it is NumPy's or a float."""
    value = getattr(owner, key)
    require_count(f"{table}.{key}", value, low, high)
    if is_given(value):
        object.__setattr__(owner, key, int(value))
