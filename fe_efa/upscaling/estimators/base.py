"""What sampling asks of an estimator, and what it tells whoever chooses one."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from fe_efa.media.effective import Effective
from fe_efa.media.scales import Scales
from fe_efa.support.arrays import Array

SHARE = 1 / 3  # of the tolerance, for each of averaging, discretisation and interpolation
ROUNDING = 1e-14  # no estimate is lower
SAFETY = 2.0  # an error estimate, over the change that a better solve makes
STANDARD_ERRORS = 3  # that count as the error of a mean over realisations

# Why a tolerance may be missed.
COST = "the cost limit upscaling.max_work was reached"
SEPARATION = "the medium's fine and slow scales are too close"


@dataclass(frozen=True)
class Request:
    """The points (n, d) that an estimator is wanted for."""

    pilots: Array  # at which to try it out
    scales: Scales  # of the medium near them
    others: Array  # at which it must serve too
    many: bool = False  # whether so many solves will follow that more pilot solves pay


@dataclass(frozen=True)
class Verdict:
    """What the pilot solves have shown."""

    error: float  # relative
    parameters: dict[str, Any] = field(default_factory=dict)  # that were chosen
    obstacle: str = ""  # why the error is no smaller
    grows: bool = False  # whether micro solutions do


@dataclass(frozen=True)
class Estimator(ABC):
    """Effective values at any points (n, d), and how far to trust them. Methods are collective."""

    verdict: Verdict
    serves_anywhere: ClassVar[bool] = False  # or only near where it was tried out

    @abstractmethod
    def values(self, points: Array) -> Effective:
        """The effective values at the points."""

    def errors(self, points: Array) -> Array:
        """Their relative errors at the points, checked anew if they may differ from the pilots'."""
        return np.full(len(points), self.verdict.error)

    def standard_errors(self, points: Array) -> Effective | None:
        """Those of the values at the points, if the medium is random."""
        return None

    def bounds(self, points: Array) -> Array | None:
        """Lower and upper bounds (n, 2, d, d) on the tensors at the points, if there are any."""
        return None
