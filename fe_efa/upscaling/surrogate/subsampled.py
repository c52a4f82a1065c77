"""A formula's effective medium at every node of a large mesh, from its field at a subsample.

The homogenized tensor is a function of the formula's slow parameters, times its slow factors. A fit
of that function makes the effective medium a formula too, which each rank evaluates at its own
nodes.
"""

from dataclasses import dataclass
from functools import cached_property

from mpi4py import MPI

import numpy as np
from scipy.spatial import KDTree

from fe_efa.analysis.symbolic.split import SymbolicSplit
from fe_efa.errors import InputError
from fe_efa.model.media.effective import Effective
from fe_efa.model.media.placed import PlacedMedium
from fe_efa.model.settings import Upscaling
from fe_efa.parallel.ranks import TaskPool, collective_errors
from fe_efa.space.subdomain import Subdomain
from fe_efa.support.arrays import Array, evenly_spread
from fe_efa.upscaling.scales.coarser import as_medium
from fe_efa.upscaling.surrogate.estimates import scaled
from fe_efa.upscaling.surrogate.interpolation import Interpolated
from fe_efa.upscaling.surrogate.surrogate import Surrogate, tabulate
from fe_efa.upscaling.task import SHARE, HomogenizedTensor, Task

_SHARE = 0.1  # the fraction of the tolerance that the fit may use
_BINS = (256, 64, 16)  # bins in the range of each slow parameter, if there are 1, 2 or more


def spanning_nodes(symbolic_split: SymbolicSplit, subdomain: Subdomain) -> Array:
    """Nodes (n, d) that cover the range of the slow parameters, with its extremes. Collective.

    An even sample would not: it misses the corners of the domain, and narrow peaks.
    """
    if not symbolic_split.slow_parameters:
        return subdomain.quadrature_points[:0]
    low, high = _ranges(symbolic_split, subdomain)
    bins = _BINS[min(len(low), len(_BINS)) - 1]

    def label(points: Array) -> Array:
        slow_parameters = symbolic_split.slow_parameters_at(points)
        inner = np.floor((slow_parameters - low) / np.maximum(high - low, 1e-300) * bins)
        number = np.select(
            [slow_parameters == 0, slow_parameters == low], [bins + 1, bins + 2], inner
        )
        return number.astype(int) @ (bins + 3) ** np.arange(len(low))

    return subdomain.one_of_each(label)


def _ranges(symbolic_split: SymbolicSplit, subdomain: Subdomain) -> tuple[Array, Array]:
    """The least and the largest value of each slow parameter, over the nodes where it is not 0.

    A slow parameter is zero where it plays no part. Collective.
    """
    low = np.full(len(symbolic_split.slow_parameters), np.inf)
    high = -low
    with collective_errors(subdomain.comm):
        for cells in subdomain.chunks():
            slow_parameters = symbolic_split.slow_parameters_at(cells.x.reshape(-1, cells.dim))
            low = np.minimum(
                low, slow_parameters.min(axis=0, where=slow_parameters != 0, initial=np.inf)
            )
            high = np.maximum(
                high, slow_parameters.max(axis=0, where=slow_parameters != 0, initial=-np.inf)
            )
    subdomain.comm.Allreduce(MPI.IN_PLACE, low, MPI.MIN)
    subdomain.comm.Allreduce(MPI.IN_PLACE, high, MPI.MAX)
    return np.nan_to_num(low, posinf=0.0), np.nan_to_num(high, neginf=0.0)


def effective_formula(
    symbolic_split: SymbolicSplit, points: Array, values: Effective, tolerance: float
) -> PlacedMedium:
    """The effective medium as a formula, fitted to its `values` at the points. Not collective."""
    if symbolic_split.length is None:
        return symbolic_split.medium
    return as_medium(
        _fit_surrogate(symbolic_split, points, values, _SHARE * tolerance), symbolic_split
    )


def _fit_surrogate(
    symbolic_split: SymbolicSplit, points: Array, values: Effective, tolerance: float
) -> Surrogate:
    """The surrogate of known effective values, after dividing them by their slow factors."""
    slow_variation = symbolic_split.slow_variation(points)
    of_tensor, of_density = slow_variation.factors.T
    unscaled = Effective((values * (1 / of_tensor)).tensor, values.density / of_density)
    tree = KDTree(points)

    def look_up(task: Task, some: Array) -> list[HomogenizedTensor]:
        return [HomogenizedTensor(unscaled[k], 0.0) for k in tree.query(some)[1]]

    task = Task(Upscaling(tolerance=max(tolerance, 1e-13)), TaskPool(MPI.COMM_SELF), {})
    return tabulate(task, slow_variation, points, None, look_up)


@dataclass(frozen=True)
class FormulaInterpolator:
    """Evaluates a formula's effective values anywhere, from their values at some points (n, d).

    The formula tells on which side of an interface a point lies, and whether its fine structure is
    among those that have been solved for. Not collective.
    """

    symbolic_split: SymbolicSplit
    points: Array
    values: Effective
    tolerance: float

    @cached_property
    def _surrogate(self) -> Surrogate:
        # A fit tighter than the values are known would only follow their errors.
        return _fit_surrogate(self.symbolic_split, self.points, self.values, SHARE * self.tolerance)

    @cached_property
    def _sources(self) -> Array:
        """For each row of the surrogate, the index of a known point with its slow parameters."""
        rows = self._surrogate.nearest(self.symbolic_split.slow_parameters_at(self.points))
        sources = np.zeros(len(self._surrogate.slow_parameters), dtype=int)
        sources[rows] = np.arange(len(rows))
        return sources

    def __call__(self, points: Array) -> Interpolated:
        """The values at the points (n, d)."""
        zeros = np.zeros(len(points))
        if self.symbolic_split.length is None:
            values = self.symbolic_split.medium.unaveraged(points)
            return Interpolated(values, zeros.astype(int), zeros, zeros == 0)
        slow_variation = self.symbolic_split.slow_variation(points)
        surrogate = self._surrogate
        packed = np.column_stack(surrogate(*slow_variation.slow_parameters.T))
        unscaled = Effective.unpacked(np.broadcast_to(packed, (len(points), packed.shape[1])))
        values = scaled(unscaled, slow_variation.factors)
        sources = self._sources[surrogate.nearest(slow_variation.slow_parameters)]
        return Interpolated(
            values, sources, zeros, surrogate.covers(slow_variation.slow_parameters)
        )


def effective_formula_error(
    symbolic_split: SymbolicSplit, points: Array, values: Effective, tolerance: float
) -> float:
    """The relative error of `effective_formula`, fitted to half the points, at the others."""
    known = np.zeros(len(points), dtype=bool)
    known[evenly_spread(len(points), len(points) // 2)] = True
    slow_parameters = symbolic_split.slow_parameters_at(points)
    # The extremes stay known, since no node of the mesh lies beyond them.
    known[slow_parameters.argmin(axis=0)] = known[slow_parameters.argmax(axis=0)] = True
    medium = effective_formula(symbolic_split, points[known], values[known], tolerance)
    try:
        found = medium.unaveraged(points[~known])
    except InputError:  # the fit is not a valid medium at those points
        return np.inf
    return float(found.distance(values[~known]).max())
