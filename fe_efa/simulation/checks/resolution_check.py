"""The warning for thin layers and interfaces that the cells they cut cannot represent."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import spherical_jn

from fe_efa.errors import format_point, warn
from fe_efa.model.problem import WaveProblem
from fe_efa.model.settings import Upscaling
from fe_efa.space.cells import CellValues
from fe_efa.space.discretisation import Discretisation
from fe_efa.support.arrays import Array
from fe_efa.wave.source_checks import nodes_per_wavelength
from fe_efa.wave.terms.sources import point_sources

_NOTICEABLE = 0.015  # the share of a wave that may be reflected wrongly without a warning
_AMPLY = 3  # waves of unknown frequency are taken to have this times the fewest nodes they need


def warn_of_cut_cells(
    cut_cells: Sequence[CellValues],
    problem: WaveProblem,
    space: Discretisation,
    settings: Upscaling,
) -> None:
    """Warn if the values fitted to cut cells would reflect a noticeable share of a wave wrongly."""
    if not cut_cells:
        return
    frequencies = [source.frequency for source in point_sources(problem.sources)]
    frequency = max(filter(None, frequencies), default=(settings.max_frequency or 0.0) / 2.5)
    errors = np.concatenate([_reflections(cells, frequency, space) for cells in cut_cells])
    # A wave meets all cells on its way, and of those side by side each has its share of the front.
    dim = len(space.bounds)
    side_by_side = (space.size / space.degree**dim) ** (1 - 1 / dim)
    error = math.sqrt((errors**2).sum() / side_by_side)
    if error <= _NOTICEABLE:
        return
    worst = np.concatenate([cells.x for cells in cut_cells])[np.argmax(errors)]
    finer = math.ceil(1.5 * error / _NOTICEABLE)
    remedy = f"cells of size {np.ptp(worst, axis=0).max() / finer:.2g} there"
    if problem.is_on_box:
        remedy = f"domain.cells = {[finer * n for n in problem.box.counts]}"
    warn(
        f"the mesh cannot carry a thin layer or an interface within {(errors > 0).sum()} of its "
        f"cells, most of all near {format_point(worst.mean(axis=0))}. They have its right mean, "
        f"but some {100 * min(error, 1):.0f}% of a wave may be reflected wrongly. Put cell "
        f"boundaries on its faces, or use {remedy}",
        about="domain.cells",
    )


def _reflections(cells: CellValues, frequency: float, space: Discretisation) -> Array:
    """The wrongly reflected amplitude of each cell, in the Born approximation.

    It comes from the moments of the medium that the cell's fit has lost. A `frequency` of zero
    means that it is unknown.
    """
    phases = 2 * np.pi * frequency * cells.crossing
    if not frequency:
        phases = np.full(
            len(cells), 2 * np.pi * space.degree / _AMPLY / nodes_per_wavelength(space)
        )
    orders = np.arange(cells.lost.shape[1])
    return phases / 2 * (cells.lost * np.abs(spherical_jn(orders, phases[:, None]))).sum(axis=1)
