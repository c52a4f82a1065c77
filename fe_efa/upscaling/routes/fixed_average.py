"""The paper's route: a micro wave problem at every point, under an average that the user fixed."""

from dataclasses import replace

import numpy as np

from fe_efa.analysis.scale_split import ScaleSplit
from fe_efa.model.settings import Upscaling
from fe_efa.support.arrays import Array
from fe_efa.upscaling.builder import as_field, estimate
from fe_efa.upscaling.calibration.points import CalibrationPoints, scales_near
from fe_efa.upscaling.field import EffectiveField
from fe_efa.upscaling.routes.wave_ensemble import calibrated_waves
from fe_efa.upscaling.solves import MicroSolver
from fe_efa.upscaling.surrogate.estimates import Estimates
from fe_efa.upscaling.surrogate.patches import SMALLEST
from fe_efa.upscaling.task import SHARE, Task
from fe_efa.upscaling.upscaler import Upscaler


def fixed_average_field(
    task: Task, solver: MicroSolver, scale_split: ScaleSplit, points: Array, reference: Upscaler
) -> EffectiveField:
    """The fixed average of the whole medium, slow variation included, at the points. Collective.

    Unless the medium is random, the error is measured against the homogenized limit, which the
    `reference` computes with parameters of its own choice.
    """
    settings = task.settings
    parts = []
    for some in [points] if len(points) > SMALLEST else points[:, None]:
        scales = scales_near(solver, scale_split, some, settings.tolerance)
        calibration = CalibrationPoints.among(solver.without_voids(), settings, some, scales)
        parts.append(calibrated_waves(calibration).estimates(some))
    fixed = Estimates.joined(parts)
    if not solver.medium.correlation_lengths:
        free = Upscaling(tolerance=settings.tolerance, max_work=settings.max_work)
        closer = replace(task, settings=free, routes=set()).share(SHARE)
        limit, _ = estimate(closer, reference, scale_split, points)
        distances = np.minimum(fixed.values.distance(limit.values), 1e3)
        fixed = replace(fixed, errors=limit.errors + distances)
    fixed.warn_of_errors(solver.medium, settings.tolerance)
    return as_field(task, solver.medium, points, fixed, interpolated=False)
