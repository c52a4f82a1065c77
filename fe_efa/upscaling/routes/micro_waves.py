"""The paper's micro wave problems, with parameters that are calibrated for the tolerance."""

import math
from dataclasses import dataclass, replace

import numpy as np

from fe_efa.analysis.sampled.statistics import NEIGHBOURHOOD, local_statistics
from fe_efa.model.media.effective import Effective
from fe_efa.parallel.ranks import on_root
from fe_efa.support.arrays import Array
from fe_efa.upscaling.calibration.calibrate import choose_parameters
from fe_efa.upscaling.calibration.grids import refinements
from fe_efa.upscaling.calibration.points import CalibratedParameters, CalibrationPoints
from fe_efa.upscaling.calibration.resolution import is_spectral
from fe_efa.upscaling.calibration.widths import solutions_grow
from fe_efa.upscaling.solves import MicroSolver
from fe_efa.upscaling.surrogate.estimates import Estimates
from fe_efa.upscaling.task import HomogenizedTensor

_DOUBTFUL = 0.1  # a relative error above which a value is held to the range of its medium
_STEPPED_OVER = 2  # at a spacing of more features than this, even the finer grid may miss them


@dataclass(frozen=True)
class MicroWaves:
    """Calibrated micro parameters, for solves at any points (n, d). Methods are collective."""

    solver: MicroSolver
    choice: CalibratedParameters
    length: float  # of the fine structure
    parameters: dict[str, object]  # as they are reported to the user
    grows: bool  # whether micro solutions grow exponentially in time

    def values(self, points: Array) -> Effective:
        """The effective values at the points."""
        return self.solver.values(self.choice.micro_parameters, points, "micro solves")

    def standard_errors(self, points: Array) -> Effective | None:
        """The standard errors of the values at the points, or None unless the medium is random."""
        return None

    def estimates(self, points: Array) -> Estimates:
        """The values at the points, with their errors."""
        choice = self.choice
        values, errors = self._kept_positive(self.values(points), points)
        first = HomogenizedTensor(
            values[0], float(errors.max()), self.parameters, choice.limiting_factor, self.grows
        )
        return Estimates(values, errors, [first], self.standard_errors(points))

    def _kept_positive(self, values: Effective, points: Array) -> tuple[Effective, Array]:
        """The values and their errors, with doubtful ones held to the range of the medium nearby.

        Negative lobes near a jump can give tensors that are not even positive definite.
        """
        errors = np.full(len(points), self.choice.error)
        finite = values.map(lambda part: np.nan_to_num(part, posinf=0.0, neginf=0.0))
        doubtful = np.flatnonzero((errors > _DOUBTFUL) | ~finite.is_positive())
        if not len(doubtful):
            return values, errors
        medium = self.solver.medium
        width = NEIGHBOURHOOD * self.length
        statistics = on_root(
            self.solver.pool.comm,
            lambda: local_statistics(medium, points[doubtful], width, count=64),
        )
        held = finite[doubtful].clipped(statistics.lowest / 2, statistics.highest * 2)
        held = Effective(held.tensor, np.where(held.density > 0, held.density, statistics.density))
        moved = np.minimum(values[doubtful].distance(held), 1.0)
        errors[doubtful] = np.maximum(errors[doubtful], moved)
        return values.replaced(doubtful, held), errors


def choose_waves(calibration: CalibrationPoints) -> MicroWaves:
    """Calibrate micro waves for the homogenized limit of a medium with separated scales."""
    grid = next(
        refinements(calibration.medium, calibration.scales, calibration.settings.degree or 1)
    )
    grows = solutions_grow(calibration, grid)
    choice = choose_parameters(calibration, grid, grows)
    spacing = min(choice.micro_parameters.grid.size) / choice.micro_parameters.grid.degree
    if spacing > _STEPPED_OVER * calibration.scales.feature and not is_spectral(calibration):
        # Two grids that both miss a thin layer agree, and are both wrong.
        choice = replace(
            choice, error=math.inf, limiting_factor="it has features too thin for waves"
        )
    return MicroWaves(
        calibration.solver,
        choice,
        calibration.scales.length,
        choice.micro_parameters.describe(),
        grows,
    )
