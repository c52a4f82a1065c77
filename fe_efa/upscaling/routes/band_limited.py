"""The smooth medium that waves up to `max_frequency` cannot tell from the true one."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from fe_efa.analysis.interface_locator import interface_locator_of
from fe_efa.analysis.symbolic.tracing import traced
from fe_efa.errors import warn
from fe_efa.micro.parameters import MicroParameters
from fe_efa.model.media.placed import PlacedMedium
from fe_efa.parallel.ranks import collective_errors, on_root
from fe_efa.space.cells import CellValues
from fe_efa.space.subdomain import Subdomain
from fe_efa.support.arrays import Array, evenly_spread
from fe_efa.upscaling.builder import as_field
from fe_efa.upscaling.calibration.band import band_limited_parameters, grid_error
from fe_efa.upscaling.cut_cells.inspection import plain_cells
from fe_efa.upscaling.field import EffectiveField
from fe_efa.upscaling.solves import MicroSolver
from fe_efa.upscaling.surrogate.estimates import Estimates
from fe_efa.upscaling.task import HomogenizedTensor, Task

_HARMLESS = 0.03  # relative errors at single nodes up to this hardly move the waves
_TRACED = 1024  # points at which a callable must agree with its formula


def band_limited_field(
    task: Task, solver: MicroSolver, points: Array, subdomain: Subdomain | None
) -> EffectiveField:
    """The band-limited field at the points (n, d), with one micro solve at each. Collective.

    If the points belong to a `subdomain`, its cells at strong interfaces keep the medium itself.
    """
    medium = solver.medium
    settings = task.settings
    micro_parameters, wavelength = band_limited_parameters(solver, settings, points)
    error = grid_error(solver, settings, micro_parameters, points[evenly_spread(len(points), 2)])
    if error > settings.given().get("tolerance", _HARMLESS):
        warn(
            f"the micro grid is coarse for {medium.name}: the effective tensor may be off by "
            f"{100 * error:.2g}%"
        )
    values, steep = solver.values_and_steep_points(micro_parameters, points, "micro solves")
    band = {"max_frequency": settings.max_frequency, "shortest_wavelength": wavelength}
    limit = HomogenizedTensor(values[0], error, micro_parameters.describe() | band)
    estimates = Estimates(values, np.full(len(points), error), [limit])
    own = None
    if subdomain and steep.any():
        own = _unsmoothed_cells(medium, subdomain, points[steep], micro_parameters)
    return as_field(task, medium, points, estimates, own, interpolated=False)


def _unsmoothed_cells(
    medium: PlacedMedium, subdomain: Subdomain, steep: Array, micro_parameters: MicroParameters
) -> CellValues:
    """The medium's own values in the cells near the points that are too `steep` for the kernel.

    A strong interface or layer lies there. The kernel would smear it into a mixture that reflects
    less, and in which waves may be shorter than the kernel: air and water make one of 24 m/s.
    """
    tree = KDTree(steep)
    is_near = [np.zeros(0, dtype=bool)]
    for cells in subdomain.chunks():
        distances = tree.query(cells.x, p=np.inf, distance_upper_bound=1.1 * micro_parameters.eta)[
            0
        ]
        is_near.append(np.isfinite(distances).any(axis=1))
    near = subdomain.within(np.concatenate(is_near))
    kept = near.picked()
    with collective_errors(subdomain.comm):
        medium = traced(replace(medium, voids=False), steep[evenly_spread(len(steep), _TRACED)])
        locator = interface_locator_of(medium, kept.x.reshape(-1, medium.dim))
    cut = plain_cells(medium, locator, near)
    whole = on_root(subdomain.comm, lambda: CellValues.whole(kept, medium.unaveraged(kept.nudged)))
    return cut.merged_with(whole)
