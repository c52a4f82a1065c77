"""From a medium's anatomy to its effective field on some points, and in the cells between them."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from mpi4py import MPI

import numpy as np
from scipy.spatial import KDTree

from fe_efa.cells import Cells, CellValues
from fe_efa.errors import InputError
from fe_efa.media.anatomy.base import Anatomy
from fe_efa.media.placed import PlacedMedium
from fe_efa.support.arrays import Array
from fe_efa.support.ranks import on_root, together
from fe_efa.upscaling.cells.cloud import hidden_errors
from fe_efa.upscaling.cells.inspection import Inspection, plain_cells
from fe_efa.upscaling.estimators.base import SHARE, Limit, Task
from fe_efa.upscaling.field import ALONE, EffectiveField, Interpolation, signature
from fe_efa.upscaling.sampling.estimates import Estimates
from fe_efa.upscaling.sampling.patches import SMALLEST, interpolate
from fe_efa.upscaling.upscaler import Upscaler

_HIDDEN = (
    "the cells there hold a layer or an interface that their nodes do not show. Refine the mesh, "
    "or write the medium as a formula, whose cells get their right means"
)


def for_cells[T](comm: MPI.Comm, cells: Cells | None, work: Callable[[Cells], T]) -> T | None:
    """The work on the cells that rank 0 of `comm` has, if it has any, for all ranks. Collective."""
    return on_root(comm, lambda: work(cells) if cells else None)


def estimate(
    task: Task, upscaler: Upscaler, anatomy: Anatomy, points: Array, cells: Cells | None = None
) -> tuple[Estimates, CellValues | None]:
    """The task's values for the anatomy at the points, by the upscaler. Collective.

    With the `cells` whose nodes those are, also the values of the cells that need their own.
    """
    medium = anatomy.medium
    comm = task.team.comm
    if anatomy.length is None:
        plain = on_root(comm, lambda: Estimates.as_it_stands(medium, points))
        return plain, for_cells(comm, cells, partial(plain_cells, medium, anatomy.outline))
    inspection = for_cells(comm, cells, partial(Inspection.of, anatomy.outline))
    everywhere = np.concatenate([points, inspection.points]) if inspection else points
    on_root(comm, lambda: _require_valid(medium, everywhere))
    sketch = anatomy.sketch(everywhere)
    found = upscaler.table(task, anatomy, sketch, everywhere).estimates
    if (void := found.values.magnitude == 0).any():
        raise InputError(medium.all_void(everywhere[np.argmax(void)]))
    estimates = found[: len(points)]
    if not inspection:
        return estimates, None

    within = found[len(points) :]
    errors = estimates.errors.copy()
    worse = within.errors > max(errors.max(), task.tolerance)
    if worse.any():  # each cell's nodes answer for it
        nearest = KDTree(points).query(inspection.points[worse])[1]
        np.maximum.at(errors, nearest, within.errors[worse])
    limits = estimates.limits
    if sketch.noise:
        hidden = for_cells(comm, cells, lambda some: hidden_errors(medium, some, points, sketch))
        assert hidden is not None
        errors = np.maximum(errors, hidden)
        limits = [*limits, Limit(found.values[0], float(hidden.max()), obstacle=_HIDDEN)]
    error = min(float(within.errors.max(initial=0.0)), task.tolerance)
    own = on_root(comm, lambda: inspection.judge(within.values, medium, error))
    return replace(estimates, errors=errors, limits=limits), own


def _require_valid(medium: PlacedMedium, points: Array) -> None:
    """Solves would not see a slow factor that is negative at one of the points."""
    medium.sample(list(points.T))


def as_field(
    task: Task,
    medium: PlacedMedium,
    points: Array,
    estimates: Estimates,
    cells: CellValues | None = None,
    interpolated: bool = True,
) -> EffectiveField:
    """The medium's field from the task's estimates at the points, and values of some cells.

    If it is `interpolated`, it gets polynomials between the points. Collective.
    """
    comm = task.team.comm
    values = estimates.values
    interpolation = Interpolation(medium.axes, np.full(len(points), ALONE), [])
    if interpolated and (len(points) > SMALLEST or medium.stationary):
        target = SHARE * task.tolerance
        interpolation = on_root(comm, lambda: interpolate(points, medium.axes, values, target))
    with together(comm):
        known_by = signature(medium, points)
    scatter = estimates.standard_errors
    return EffectiveField(
        points,
        np.array(values.tensor),
        np.array(values.density),
        estimates.finite_errors,
        None if scatter is None else scatter.tensor,
        estimates.parameters,
        len(task.ledger),
        medium.equation.name,
        task.settings.max_frequency if medium.axes else None,
        estimates.bounds if estimates.parameters and medium.equation.minimises_energy else None,
        interpolation,
        known_by,
        cells if cells and len(cells) else None,
    )
