"""The micro model without a matrix: the operator of `fenicsx/micro.py`, applied as a stencil.

A time average is a polynomial in the operator L. By Duhamel's principle it is also the last step
of one leap-frog solve that starts from rest and is driven by a source, so nothing is accumulated.
"""

import math
from collections.abc import Callable
from functools import cached_property, lru_cache

import numpy as np

from fe_efa.equations.samples import Samples
from fe_efa.micro.box import MicroBox, entries_along
from fe_efa.micro.parameters import MicroParameters
from fe_efa.micro.wave.instructions import SOURCE
from fe_efa.micro.wave.operators import OPERATORS, Recipe, StencilOperator, Terms
from fe_efa.micro.wave.slots import axis_to_slots, from_slots, to_slots
from fe_efa.micro.wave.stencil_layout import StencilLayout, lay_out
from fe_efa.model.media.placed import PlacedMedium
from fe_efa.numerics.line_element import apply_rows, line_element
from fe_efa.support.arrays import Array, aligned_zeros

_CONE_MARGINS = 3  # a light cone is widened by this many margins, to be exact to rounding


def duhamel_forcing(weights: Array) -> Array:
    """The forcing of each step such that the last solution is sum(weights[n] T_n) v.

    Here v is the source, and the Chebyshev polynomial T_n advances a solution at rest by n steps.
    """
    source = (weights - np.append(weights[2:], [0.0, 0.0])) / 2
    source[0] += weights[0] / 2
    return source[::-1].copy()


@lru_cache(maxsize=16)
def _layout(
    recipe: Recipe, terms: Terms, degree: int, cells: tuple[int, ...], periodic: bool
) -> StencilLayout:
    return lay_out(recipe(degree, len(cells), terms), terms, degree, cells, periodic)


class StencilBox:
    """A micro box with its medium. `MicroModel` describes the methods for arrays in space order.

    If `points` are given, along the box's axes, solutions are right only under the kernels around
    those points. `operator` replaces the operator of the medium's equation.
    """

    def __init__(
        self,
        medium: PlacedMedium,
        box: MicroBox,
        micro_parameters: MicroParameters,
        points: Array | None = None,
        operator: Callable[..., StencilOperator] | None = None,
    ) -> None:
        self.box = box
        self.micro_parameters = micro_parameters
        self.points = points
        self.axes = medium.axes
        self.shape = box.shape
        self.degree = box.grid.degree
        self.quadrature_points = box.quadrature_points(medium.equation)
        x = [self.axis_to_slots(rule.nodes, k) for k, rule in enumerate(self.quadrature_points)]
        self.in_slots = box.sample(medium, x)

        radius = line_element(self.degree).largest * box.stiffness(medium, self.in_slots)
        self.dt, self.weights = micro_parameters.timing(self.in_slots, radius)

        entries = entries_along(self.in_slots, self.axes)
        pattern = medium.equation.scalar_pattern(self.in_slots)
        if pattern is not None:
            pattern = pattern[np.ix_(self.axes, self.axes)]
        chosen = (operator or OPERATORS[medium.equation])(entries, pattern, self.degree)
        h = box.grid.size
        self._factors = np.array([self.dt**2 / (h[i] * h[j]) for i, j in entries]) * chosen.factors
        periodic = micro_parameters.boundary == "periodic"
        self._layout = _layout(chosen.recipe, tuple(entries), self.degree, box.cells, periodic)
        self._work = aligned_zeros((self._layout.memory.size,))
        for term, values in chosen.coefficients.items():
            self._layout.memory.store_periodic(self._work, ("A", term), values)

    # In slot order

    def axis_to_slots(self, values: Array, k: int) -> Array:
        """Values at the nodes along the box's axis k, shaped to broadcast in slot order."""
        return axis_to_slots(values, k, self.degree, len(self.axes))

    def solve(self, source: Array, forcing: Array, distances: Array | None = None) -> Array:
        """Step from rest, driven by forcing[n] times the source, and return the last solution.

        Step n updates the cells that a wave can reach from the kernels in distances[n] steps, or
        all cells if there are no distances. The next solve overwrites the result.
        """
        self._layout.memory.view(self._work, SOURCE)[...] = source
        cones = self._cones(len(forcing), distances)
        return self._layout.run(self._work, self._factors, forcing, cones)

    def average(self, v: Array, outward: bool = False) -> Array:
        """The time average of the solution that starts at rest from v.

        If `outward`, v vanishes beyond the kernels, and the result is right everywhere.
        """
        forcing = duhamel_forcing(self.weights)
        steps = len(forcing)
        for repeat in range(self.micro_parameters.average_repeats):
            done = repeat * steps + np.arange(steps)
            left = self.micro_parameters.average_repeats * steps - done
            v = self.solve(v, forcing, done if outward else left)
        return v

    def _cones(self, steps: int, distances: Array | None) -> Array:
        """The ends (steps, 2, d) of the light cones: the cells to update, counted with the halo."""
        cells = np.array(self.box.cells)
        cones = np.zeros((steps, 2, len(cells)), dtype=np.int64)
        cones[:, 1] = cells + 2
        if self.points is None or distances is None or self.micro_parameters.is_box_fixed:
            return cones
        h = np.array(self.box.grid.size)
        travel = math.sqrt(self.in_slots.largest) * self.dt * distances[:, None]
        radius = (
            self.micro_parameters.eta / 2
            + travel
            + _CONE_MARGINS * self.micro_parameters.margin(h.max())
        ) / h + 1
        low = (self.points.min(axis=0) - self.box.lower) / h + 1 - radius
        high = (self.points.max(axis=0) - self.box.lower) / h + 2 + radius
        # A cone that touches the halo wraps round, as it does in a box of one tile.
        inside = (low >= 1) & (high <= cells + 1)
        cones[:, 0] = np.where(inside, low, 0)
        cones[:, 1] = np.where(inside, high, cells + 2)
        return cones

    # In the order of the nodes in space

    @cached_property
    def A(self) -> Samples:
        return self.in_slots.map(self._from_slots)

    def displacement(self, load: Array) -> Array:
        # w is the second integral in time of the solution that starts from the load.
        forcing = self.dt**2 * np.cumsum(np.cumsum(duhamel_forcing(self.weights)))[:-1]
        left = np.arange(len(forcing), 0, -1)
        return self._from_slots(self.solve(to_slots(load, self.degree), forcing, left))

    def acceleration(self, load: Array) -> Array:
        return self._from_slots(self.average(to_slots(load, self.degree)))

    def first(self, u: Array, axis: int) -> Array:
        if self.degree == 1:
            return self._staggered(u, axis, shift=-1)
        return self._central(u, axis)

    def divergence(self, flux: Array, axis: int) -> Array:
        if self.degree == 1:
            return self._staggered(flux, axis, shift=1)
        return self._central(flux, axis)

    def second(self, u: Array, i: int, j: int) -> Array:
        if i != j:
            return self._central(self._central(u, j), i)
        k = self.axes.index(i)
        return apply_rows(line_element(self.degree).second, u, k) / self.box.grid.size[k] ** 2

    def _central(self, values: Array, axis: int) -> Array:
        """The derivative of nodal values at the nodes."""
        k = self.axes.index(axis)
        return apply_rows(line_element(self.degree).first, values, k) / self.box.grid.size[k]

    def _staggered(self, values: Array, axis: int, shift: int) -> Array:
        """The derivative half a cell up (for a shift of -1) or down (for 1) along all axes."""
        for k, h in enumerate(self.box.grid.size):
            neighbours = np.roll(values, shift, k)
            if self.axes[k] == axis:
                values = (values - neighbours) * (shift / h)
            else:
                values = (values + neighbours) / 2
        return values

    def _from_slots(self, values: Array) -> Array:
        return from_slots(values, self.degree, self.box.cells)
