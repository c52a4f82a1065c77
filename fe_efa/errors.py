"""The package's exceptions and warnings, and the checks of input that every module uses."""

import difflib
import logging
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any


class InputError(ValueError):
    """Bad input. The message names the cause; the command line exits with status 2.

    Example:
        >>> try:
        ...     fe.Box([[1, 0]], 10)
        ... except fe.InputError as error:
        ...     print(error)
        domain.box must rise along x, not go from 1 to 0
    """


class SimulationError(RuntimeError):
    """A run on valid input could not be finished; the command line exits with status 1.

    Example:
        >>> problem = fe.WaveProblem(fe.Box([[0, 1]], 4), fe.Medium(1), 1, sources=["1e200"])
        >>> try:
        ...     fe.solve(problem)
        ... except fe.SimulationError as error:
        ...     print(str(error).split(" at ")[0])
        the solution grows without bound
    """


class Interrupted(SimulationError):
    """A signal has stopped a run, whose work is saved."""


class HeuristicWarning(str):
    """A warning's text that comes from a rule of thumb and concerns one key of the case file.

    If the solver chose that key's value itself, an error estimate overrules the warning.
    """

    key: str

    @classmethod
    def about(cls, key: str, message: str) -> "HeuristicWarning":
        """The message as a warning about `key`, such as "upscaling.tolerance"."""
        warning = cls(message)
        warning.key = key
        return warning


class AccuracyWarning(UserWarning):
    """A result may be less accurate than was asked for.

    Example:
        To stop at the first such warning, make it an error:

        >>> import warnings
        >>> with warnings.catch_warnings(action="error", category=fe.AccuracyWarning):
        ...     fe.upscale(fe.Medium("2 + sin(x/eps)", 1e-3), [0.3], fe.Upscaling(eta=0.01))
        Traceback (most recent call last):
        fe_efa.errors.AccuracyWarning: the effective tensor of medium misses the tolerance ...
    """


_held: ContextVar[list[str] | None] = ContextVar("held", default=None)


def warn(message: str, about: str = "") -> None:
    """Issue an `AccuracyWarning`, or within `holding_warnings` only collect its message.

    If `about` names a key of the case file, the message is collected as a `HeuristicWarning`.
    """
    held = _held.get()
    if held is None:
        warnings.warn(message, AccuracyWarning, stacklevel=3)
    elif message not in held:
        held.append(HeuristicWarning.about(about, message) if about else message)


@contextmanager
def holding_warnings() -> Iterator[list[str]]:
    """Collect the messages of `warn` instead of issuing them, for work that may be discarded."""
    held: list[str] = []
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)


def note(message: str) -> None:
    """Log a message about something that does not affect the result."""
    logging.getLogger("fe_efa").info(message)


def suggestion(word: str, choices: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest choice, or a list of all choices."""
    known = list(choices)
    near = difflib.get_close_matches(word.lower(), known, n=1)
    return f"did you mean '{near[0]}'?" if near else f"choose from {', '.join(known)}"


def require_choice(name: str, value: str, choices: Iterable[str]) -> None:
    """Raise unless the value is one of the choices."""
    if value not in choices:
        raise InputError(f"{name} cannot be '{value}': {suggestion(str(value), choices)}")


def require_positive(name: str, value: float | None) -> None:
    """Raise unless the value is None or a finite number above zero."""
    is_symbolic = hasattr(value, "ufl_shape")  # a comparison with UFL's objects has no truth value
    if is_symbolic or (value is not None and not 0 < value < float("inf")):
        raise InputError(f"{name} must be a positive number, not {value}")


def format_point(x: Iterable[float]) -> str:
    """A point as it appears in messages, such as "(0.5, 1)"."""
    return "(" + ", ".join(f"{float(c):.6g}" for c in x) + ")"


def require_count(name: str, value: Any, low: int, high: float) -> None:
    """Raise unless the value is None or a whole number from low to high."""
    if value is not None and not (low <= value <= high and value == int(value)):
        raise InputError(f"{name} must be a whole number from {low} to {high:g}, not {value}")
