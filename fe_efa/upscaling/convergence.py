"""The one loop that refines a computation until its tensor converges.

Each caller supplies the step from one level to the next: a finer grid or a wider average, and the
error estimate that goes with it.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Level[T]:
    """One level of a refinement sequence: a result with its estimated relative error."""

    result: T
    error: float = math.inf
    limiting_factor: str = ""  # why the error is no smaller
    conclusive: bool = True  # false if too few levels have been compared to stop at this one


@dataclass(frozen=True)
class Stop:
    """The end of a refinement sequence, short of the target."""

    reason: str = ""  # if given, it replaces the limiting factor of the result


def converge[T](
    first: Level[T],
    next_level: Callable[[Sequence[Level[T]]], Level[T] | Stop],
    target: float,
    keep_best: bool = False,
) -> Level[T]:
    """Refine until the estimated error is within the target, or until the sequence stops.

    Args:
        first: The coarsest level.
        next_level: Computes the next level from all levels so far, or gives a `Stop`.
        target: The relative error that is good enough.
        keep_best: Whether to return the level with the least error in place of the last one.
            Wider averages need this, since they can be worse than narrower ones.

    Example:
        >>> def halved(levels):
        ...     return Level(levels[-1].result / 2, error=levels[-1].result / 2)
        >>> converge(Level(1.0), halved, target=0.2).result
        0.125
    """
    levels = [first]
    reason = ""
    while not (levels[-1].conclusive and levels[-1].error <= target):
        level = next_level(levels)
        if isinstance(level, Stop):
            reason = level.reason
            break
        levels.append(level)
    kept = best_of(levels) if keep_best else levels[-1]
    return replace(kept, limiting_factor=reason or kept.limiting_factor)


def best_of[T](levels: Sequence[Level[T]]) -> Level[T]:
    """The earliest of the levels with the least error."""
    return min(levels, key=lambda level: level.error)
