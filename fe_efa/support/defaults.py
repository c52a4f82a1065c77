"""Default numbers that can be told from the same numbers given by a user."""


class DefaultInt(int):
    """A whole number that nobody has asked for."""


class DefaultFloat(float):
    """A number that nobody has asked for."""


def is_given(value: object) -> bool:
    """Whether the value is a user's, and so must be obeyed where others may be chosen."""
    return value is not None and not isinstance(value, DefaultInt | DefaultFloat)
