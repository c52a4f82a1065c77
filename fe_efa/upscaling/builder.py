"""From the scale split of a medium to its effective field at some points, and in cut cells."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from fe_efa.analysis.scale_split import ScaleSplit
from fe_efa.analysis.symbolic.split import SymbolicSplit
from fe_efa.errors import InputError
from fe_efa.model.media.effective import Effective
from fe_efa.model.media.placed import PlacedMedium
from fe_efa.parallel.ranks import collective_errors, on_root
from fe_efa.space.cells import CellValues
from fe_efa.space.subdomain import Subdomain
from fe_efa.support.arrays import Array
from fe_efa.upscaling.cut_cells.hidden_features import hidden_errors
from fe_efa.upscaling.cut_cells.inspection import Inspection
from fe_efa.upscaling.field import (
    EffectiveField,
    medium_checksum,
    with_formula,
    with_gaps,
    with_routes,
)
from fe_efa.upscaling.surrogate.estimates import Estimates
from fe_efa.upscaling.surrogate.patches import ALONE, SMALLEST, Interpolation, interpolate
from fe_efa.upscaling.surrogate.subsampled import (
    FormulaInterpolator,
    effective_formula_error,
    spanning_nodes,
)
from fe_efa.upscaling.task import SHARE, HomogenizedTensor, Task
from fe_efa.upscaling.upscaler import Upscaler

_HIDDEN = (
    "the cells there hold a layer or an interface that their nodes do not show. Refine the mesh, "
    "or write the medium as a formula, whose cells get their right means"
)


def build_field(
    task: Task,
    upscaler: Upscaler,
    scale_split: ScaleSplit,
    points: Array,
    subdomain: Subdomain | None,
) -> EffectiveField:
    """The effective field of the split medium at the points (n, d). Collective.

    If the points are the quadrature points of a subdomain, the field also has values for its cut
    cells. Of a large subdomain they are only a sample, which is enough for a formula: see
    `surrogate/subsampled.py`.
    """
    medium = scale_split.medium
    inspection = Inspection.of(scale_split.locator, subdomain) if subdomain else None
    if subdomain and inspection and subdomain.is_large and isinstance(scale_split, SymbolicSplit):
        # The cells at interfaces hold every material, however little of it there is.
        rare = [inspection.nodes, spanning_nodes(scale_split, subdomain)]
        points = np.unique(np.concatenate([points, *rare]), axis=0)
        estimates, own = estimate(task, upscaler, scale_split, points, inspection)
        check = partial(
            effective_formula_error, scale_split, points, estimates.values, task.tolerance
        )
        error = on_root(task.pool.comm, check)
        if error <= SHARE * task.tolerance:
            estimates = replace(estimates, errors=estimates.errors + error)
            estimates.warn_of_errors(medium, task.tolerance)
            field = as_field(task, medium, points, estimates, own, is_sample=True)
            return _attach_formula(field, scale_split, task)
    points = all_quadrature_points(points, subdomain)
    estimates, own = estimate(task, upscaler, scale_split, points, inspection, subdomain)
    estimates.warn_of_errors(medium, task.tolerance)
    field = as_field(task, medium, points, estimates, own)
    # The cells of a mesh have been inspected, but nothing has looked between a user's own points.
    is_smooth = isinstance(scale_split, SymbolicSplit) and scale_split.is_smooth(points)
    field = with_gaps(field, not (subdomain or medium.stationary or is_smooth))
    return _attach_formula(field, scale_split, task)


def _attach_formula(field: EffectiveField, scale_split: ScaleSplit, task: Task) -> EffectiveField:
    """The field with its medium's formula, if there is one, which gives its values anywhere."""
    if not isinstance(scale_split, SymbolicSplit):
        return field
    values = Effective(field.A, field.density)
    return with_formula(
        field, FormulaInterpolator(scale_split, field.points, values, task.tolerance)
    )


def all_quadrature_points(points: Array, subdomain: Subdomain | None) -> Array:
    """The given points, or all quadrature points of the subdomain if those are only a sample.

    Collective.
    """
    return subdomain.every_quadrature_point() if subdomain and subdomain.is_large else points


def estimate(
    task: Task,
    upscaler: Upscaler,
    scale_split: ScaleSplit,
    points: Array,
    inspection: Inspection | None = None,
    subdomain: Subdomain | None = None,
) -> tuple[Estimates, CellValues | None]:
    """The effective values and their errors at the points (n, d). Collective.

    With an `inspection`, the second result holds the values of the cut cells. With a `subdomain`, a
    sampled split is also checked for features that are hidden between the nodes.
    """
    medium = scale_split.medium
    comm = task.pool.comm
    if scale_split.length is None:
        plain = on_root(comm, lambda: Estimates.unaveraged(medium, points))
        if not inspection:
            return plain, None
        return plain, on_root(comm, partial(inspection.plain_cell_values, medium))
    everywhere = np.concatenate([points, inspection.points]) if inspection else points
    on_root(comm, lambda: _require_valid(medium, everywhere))
    slow_variation = scale_split.slow_variation(everywhere)
    found = upscaler.surrogate(task, scale_split, slow_variation, everywhere).estimates
    if (void := found.values.magnitude == 0).any():
        raise InputError(medium.all_void(everywhere[np.argmax(void)]))
    estimates = found[: len(points)]
    if not inspection:
        return estimates, None

    within = found[len(points) :]
    errors = estimates.errors.copy()
    worse = within.errors > max(errors.max(), task.tolerance)
    if worse.any():  # an error within a cell is reported at the nearest node
        nearest = KDTree(points).query(inspection.points[worse])[1]
        np.maximum.at(errors, nearest, within.errors[worse])
    limits = estimates.limits
    if slow_variation.noise and subdomain:
        cells = subdomain.picked()
        hidden = on_root(comm, lambda: hidden_errors(medium, cells, points, slow_variation))
        errors = np.maximum(errors, hidden)
        limits = [
            *limits,
            HomogenizedTensor(found.values[0], float(hidden.max()), limiting_factor=_HIDDEN),
        ]
    error = min(float(within.errors.max(initial=0.0)), task.tolerance)
    own = on_root(comm, lambda: inspection.cell_values(within.values, medium, error))
    return replace(estimates, errors=errors, limits=limits), own


def _require_valid(medium: PlacedMedium, points: Array) -> None:
    """Raise if the medium is invalid at a point. No solve would see a negative slow factor."""
    medium.sample(list(points.T))


def as_field(
    task: Task,
    medium: PlacedMedium,
    points: Array,
    estimates: Estimates,
    cells: CellValues | None = None,
    interpolated: bool = True,
    is_sample: bool = False,
) -> EffectiveField:
    """The `EffectiveField` that holds the estimates at the points, and any cut cells' values.

    If it is `interpolated`, polynomials are fitted between the points. `is_sample` says that the
    points are only a sample of a mesh. Collective.
    """
    comm = task.pool.comm
    values = estimates.values
    interpolation = Interpolation(medium.axes, np.full(len(points), ALONE), [])
    if interpolated and (len(points) > SMALLEST or medium.stationary):
        target = SHARE * task.tolerance
        interpolation = on_root(comm, lambda: interpolate(points, medium.axes, values, target))
    with collective_errors(comm):
        checksum = medium_checksum(medium, points)
    scatter = estimates.standard_errors
    field = EffectiveField(
        points,
        np.array(values.tensor),
        np.array(values.density),
        estimates.finite_errors,
        None if scatter is None else scatter.tensor,
        estimates.parameters,
        len(task.cost_log),
        medium.equation.name,
        task.settings.max_frequency if medium.axes else None,
        estimates.bounds if estimates.parameters and medium.equation.minimises_energy else None,
        interpolation,
        checksum,
        cells if cells and len(cells) else None,
        is_sample,
    )
    return with_routes(field, task.routes)
