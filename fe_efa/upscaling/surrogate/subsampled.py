"""A formula's effective medium everywhere, from its field at a sample of a large mesh.

The limit is a function of the formula's traits, times its slow factors. A fit of that function
makes the effective medium a formula too, which each rank evaluates at its own nodes.
"""

from dataclasses import dataclass
from functools import cached_property

from mpi4py import MPI

import numpy as np
from scipy.spatial import KDTree

from fe_efa.analysis.symbolic.split import Reading
from fe_efa.errors import InputError
from fe_efa.model.media.effective import Effective
from fe_efa.model.media.placed import PlacedMedium
from fe_efa.model.settings import Upscaling
from fe_efa.parallel.ranks import Team, together
from fe_efa.space.subdomain import Zone
from fe_efa.support.arrays import Array, evenly_spread
from fe_efa.upscaling.scales.coarser import as_medium
from fe_efa.upscaling.surrogate.interpolation import Interpolated
from fe_efa.upscaling.surrogate.surrogate import Table, tabulate
from fe_efa.upscaling.task import SHARE, Limit, Task

_SHARE = 0.1  # of the tolerance, for the fit
_LEVELS = (256, 64, 16)  # into which the range of each trait is cut, if there are 1, 2 or more


def spanning_nodes(reading: Reading, zone: Zone) -> Array:
    """Nodes (n, d) whose traits come near those of any node, with the extremes. Collective.

    An even sample lacks them: it misses the corners of the domain, and narrow peaks.
    """
    if not reading.traits:
        return zone.sites[:0]
    low, high = _ranges(reading, zone)
    levels = _LEVELS[min(len(low), len(_LEVELS)) - 1]

    def label(points: Array) -> Array:
        traits = reading.traits_at(points)
        inner = np.floor((traits - low) / np.maximum(high - low, 1e-300) * levels)
        level = np.select([traits == 0, traits == low], [levels + 1, levels + 2], inner)
        return level.astype(int) @ (levels + 3) ** np.arange(len(low))

    return zone.one_of_each(label)


def _ranges(reading: Reading, zone: Zone) -> tuple[Array, Array]:
    """The least and the largest value of each trait, at the nodes where it plays a part."""
    low = np.full(len(reading.traits), np.inf)
    high = -low
    with together(zone.comm):
        for cells in zone.chunks():
            traits = reading.traits_at(cells.x.reshape(-1, cells.dim))
            low = np.minimum(low, traits.min(axis=0, where=traits != 0, initial=np.inf))
            high = np.maximum(high, traits.max(axis=0, where=traits != 0, initial=-np.inf))
    zone.comm.Allreduce(MPI.IN_PLACE, low, MPI.MIN)
    zone.comm.Allreduce(MPI.IN_PLACE, high, MPI.MAX)
    return np.nan_to_num(low, posinf=0.0), np.nan_to_num(high, neginf=0.0)


def continued(reading: Reading, points: Array, values: Effective, tolerance: float) -> PlacedMedium:
    """The medium with the reading's limits, from their values at the points. Not collective."""
    if reading.length is None:
        return reading.medium
    return as_medium(_table(reading, points, values, _SHARE * tolerance), reading)


def _table(reading: Reading, points: Array, values: Effective, tolerance: float) -> Table:
    """The limit without its slow factors as a function of the traits, fitted to known values."""
    sketch = reading.sketch(points)
    of_tensor, of_density = sketch.factors.T
    bare = Effective((values * (1 / of_tensor)).tensor, values.density / of_density)
    tree = KDTree(points)

    def look_up(task: Task, some: Array) -> list[Limit]:
        return [Limit(bare[k], 0.0) for k in tree.query(some)[1]]

    task = Task(Upscaling(tolerance=max(tolerance, 1e-13)), Team(MPI.COMM_SELF), {})
    return tabulate(task, sketch, points, None, look_up)


@dataclass(frozen=True)
class TraitInterpolator:
    """The effective values of a formula anywhere, from those at some points (n, d).

    The formula tells on which side of an interface a place lies, and whether its fine structure
    is among those that have been solved for. Nothing here communicates.
    """

    reading: Reading
    points: Array
    values: Effective
    tolerance: float

    @cached_property
    def _table(self) -> Table:
        # A fit tighter than the values are known would only follow their errors.
        return _table(self.reading, self.points, self.values, SHARE * self.tolerance)

    @cached_property
    def _sources(self) -> Array:
        """For each row of the table, a known point with its traits."""
        rows = self._table.nearest(self.reading.traits_at(self.points))
        sources = np.zeros(len(self._table.traits), dtype=int)
        sources[rows] = np.arange(len(rows))
        return sources

    def __call__(self, points: Array) -> Interpolated:
        """The values at the points (n, d)."""
        no_doubt = np.zeros(len(points))
        if self.reading.length is None:
            values = self.reading.medium.as_it_stands(points)
            return Interpolated(values, no_doubt.astype(int), no_doubt, no_doubt == 0)
        sketch = self.reading.sketch(points)
        table = self._table
        packed = np.column_stack(table(*sketch.traits.T))
        bare = Effective.unpacked(np.broadcast_to(packed, (len(points), packed.shape[1])))
        of_tensor, of_density = sketch.factors.T
        values = Effective((bare * of_tensor).tensor, bare.density * of_density)
        sources = self._sources[table.nearest(sketch.traits)]
        return Interpolated(values, sources, no_doubt, table.covers(sketch.traits))


def continuation_error(
    reading: Reading, points: Array, values: Effective, tolerance: float
) -> float:
    """That of `continued`, as it shows at half of the points when it knows only the others."""
    known = np.zeros(len(points), dtype=bool)
    known[evenly_spread(len(points), len(points) // 2)] = True
    traits = reading.traits_at(points)
    known[traits.argmin(axis=0)] = known[traits.argmax(axis=0)] = True  # as no node lies beyond
    medium = continued(reading, points[known], values[known], tolerance)
    try:
        found = medium.as_it_stands(points[~known])
    except InputError:  # a fit that is no medium there
        return np.inf
    return float(found.distance(values[~known]).max())
