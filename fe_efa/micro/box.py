"""The geometry of a micro problem, and the medium on it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fe_efa.analysis.sampled.cell_means import cell_means
from fe_efa.equations import Equation
from fe_efa.equations.samples import Pair, Samples, multiplicity, pairs
from fe_efa.micro.parameters import MicroGrid, MicroParameters
from fe_efa.model.media.placed import PlacedMedium
from fe_efa.numerics.kernels import PeriodicQuadrature
from fe_efa.numerics.line_element import lobatto
from fe_efa.support.arrays import Array, Coordinates, open_grid

_JUST_BELOW_A_HALF = 0.4999  # rounds to the nearest cell, and round numbers meet no tie
_FEWEST_CELLS = 3  # along an axis, so that a cell's two neighbours differ


@dataclass(frozen=True)
class MicroBox:
    """The domain of a micro problem: whole cells of a grid, along the medium's axes only."""

    grid: MicroGrid
    lower: tuple[float, ...]
    cells: tuple[int, ...]

    @classmethod
    def around(cls, micro_parameters: MicroParameters, points: Array) -> "MicroBox":
        """The smallest box whose boundary cannot affect the kernel averages around the points."""
        grid = micro_parameters.grid
        origins = grid.origin or (0.0,) * len(grid.size)
        lower = []
        cells = []
        for k, (low, high) in enumerate(zip(points.min(axis=0), points.max(axis=0))):
            size = grid.size[k]
            radius = micro_parameters.eta / 2 + micro_parameters.buffer_width
            if micro_parameters.is_box_fixed:
                first = math.floor((low - radius - origins[k]) / size + _JUST_BELOW_A_HALF)
                count = max(round((high - low + 2 * radius) / size), _FEWEST_CELLS)
            else:
                radius += micro_parameters.margin(size)
                first = math.floor((low - radius - origins[k]) / size)
                # The count does not depend on the place, so that single boxes share one shape.
                count = max(math.ceil((high - low + 2 * radius) / size) + 1, _FEWEST_CELLS)
                if (
                    micro_parameters.boundary == "periodic"
                    and grid.tile
                    and grid.tile[k] >= _FEWEST_CELLS
                ):
                    count = min(count, grid.tile[k])
            lower.append(origins[k] + first * size)
            cells.append(count)
        return cls(grid, tuple(lower), tuple(cells))

    @property
    def shape(self) -> tuple[int, ...]:
        """Nodes per axis, without the periodic images at the upper ends."""
        return tuple(n * self.grid.degree for n in self.cells)

    @property
    def node_count(self) -> int:
        """The number of nodes, without the periodic images."""
        return math.prod(self.shape)

    @cached_property
    def nodes(self) -> list[PeriodicQuadrature]:
        """The Gauss-Lobatto rule along each axis; for degree 1 the trapezoidal rule."""
        t, w = lobatto(self.grid.degree)
        w = np.append(2 * w[0], w[1:-1])
        return [
            PeriodicQuadrature(
                (low + size * (np.arange(n)[:, None] + t[:-1])).ravel(), np.tile(w, n), n * size
            )
            for low, size, n in zip(self.lower, self.grid.size, self.cells)
        ]

    def quadrature_points(self, equation: Equation) -> list[PeriodicQuadrature]:
        """The rule along each axis for A and the flux: the nodes, or linear cells' midpoints."""
        if equation.A_in_cells and self.grid.degree == 1:
            return [replace(r, nodes=r.nodes + h / 2) for r, h in zip(self.nodes, self.grid.size)]
        return self.nodes

    def sample(self, medium: PlacedMedium, x: Coordinates | None = None) -> Samples:
        """The medium at all quadrature points, or at the coordinates x along the box's axes.

        If the grid says `integrate`, the values are means over the cells around those points.
        """
        if x is None:
            x = open_grid([rule.nodes for rule in self.quadrature_points(medium.equation)])
        if self.grid.integrate:
            return cell_means(medium, x, self.grid.size, self.grid.pixels)
        return medium.sample(medium.embed(x))

    def stiffness(self, medium: PlacedMedium, A: Samples) -> float:
        """A bound on the operator's spectral radius, over that of d²/dx² on cells of size one.

        Mixed derivatives at nodes vanish on the fastest mode, but those within cells do not.
        """
        h = self.grid.size
        terms = [
            (entry, multiplicity(i, j) / (h[i] * h[j]))
            for (i, j), entry in entries_along(A, medium.axes).items()
            if i == j or medium.equation.A_in_cells
        ]
        if A.isotropic:
            return A.largest * sum(factor for _, factor in terms)
        return float(np.max(sum(np.abs(entry) * factor for entry, factor in terms)))


def entries_along(A: Samples, axes: tuple[int, ...]) -> dict[Pair, Array]:
    """The entries of A that act along the given axes of space, indexed by the box's own axes."""
    return {(i, j): A[axes[i], axes[j]] for i, j in pairs(len(axes)) if (axes[i], axes[j]) in A}
