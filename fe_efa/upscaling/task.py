"""The request for homogenized tensors, and the result at one point."""

import json
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fe_efa.analysis.local_medium import LocalMedium
from fe_efa.model.media.effective import Effective
from fe_efa.model.settings import Upscaling
from fe_efa.parallel.ranks import TaskPool
from fe_efa.support.arrays import Array
from fe_efa.upscaling.route import Route

SHARE = 1 / 3  # of the tolerance, for each of averaging, discretisation and interpolation
ROUNDING = 1e-14  # the least error estimate that is ever given
SAFETY = 2.0  # the error estimate is this times the change that a better solve makes
STANDARD_ERRORS = 3  # this many count as the error of a mean over realisations
_LEAST_TOLERANCE = 1e-13

# Why a tolerance may be missed.
COST = "the cost limit upscaling.max_work was reached"
FIXED = "the parameters are fixed"
SEPARATION = "the medium's fine and slow scales are too close"


@dataclass(frozen=True)
class Task:
    """The settings under which tensors are computed, the ranks that do it, and logs of the work."""

    settings: Upscaling
    pool: TaskPool
    cost_log: dict[str, float]  # see `PointSolver`
    fitted: bool = False  # whether the tensors feed a fit, and are not results themselves
    nested: bool = False  # whether the medium is one of several scales that were taken apart
    routes: set[Route] = field(default_factory=set)  # a log of the routes chosen so far

    @property
    def tolerance(self) -> float:
        """The relative error that the settings allow."""
        return self.settings.tolerance

    def share(self, part: float) -> "Task":
        """A copy of the task with the fraction `part` of its tolerance."""
        tolerance = max(part * self.tolerance, _LEAST_TOLERANCE)
        return replace(self, settings=replace(self.settings, tolerance=tolerance))


@dataclass(frozen=True)
class HomogenizedTensor:
    """The effective values at one point, with no leading axis, and how far to trust them."""

    values: Effective
    error: float  # relative
    parameters: dict[str, Any] = field(default_factory=dict)  # of the solve that gave the values
    limiting_factor: str = ""  # the limiting factor: why the error is no smaller
    grows: bool = False  # whether micro solutions grow exponentially in time
    standard_error: Effective | None = None  # if the medium is random
    bounds: Array | None = None  # (2, d, d): a lower and an upper bound on the tensor

    def packed(self, cost_log: dict[str, float]) -> Array:
        """The result and the costs of its solves as one row, for messages and checkpoints.

        The row holds the bytes of a JSON text. Released checkpoints have the same keys, so these
        must not follow a renaming of the attributes.
        """
        scatter = self.standard_error
        record = {
            "values": self.values.packed().tolist(),
            "error": self.error,
            "parameters": self.parameters,
            "obstacle": self.limiting_factor,
            "grows": self.grows,
            "standard_error": None if scatter is None else scatter.packed().tolist(),
            "bounds": None if self.bounds is None else self.bounds.tolist(),
        }
        text = json.dumps([record, list(cost_log.values())])
        return np.frombuffer(text.encode(), np.uint8).astype(float)

    @classmethod
    def unpacked(cls, row: Array) -> tuple["HomogenizedTensor", list[float]]:
        """The result and the costs of its solves, from a row that `packed` gave."""
        record, costs = json.loads(row.astype(np.uint8).tobytes())
        scatter = record["standard_error"]
        bounds = record["bounds"]
        limit = cls(
            Effective.unpacked(np.array(record["values"])),
            record["error"],
            record["parameters"],
            record["obstacle"],
            record["grows"],
            None if scatter is None else Effective.unpacked(np.array(scatter)),
            None if bounds is None else np.array(bounds),
        )
        return limit, costs


# Upscales a local medium with all its scales at once. Collective over the task's ranks.
LocalSolver = Callable[[Task, LocalMedium], HomogenizedTensor]
