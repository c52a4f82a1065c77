"""The micro model: leap-frog on a box, started at rest from a polynomial û, and its flux."""

from functools import reduce

import numpy as np

from fe_efa.fd.differences import OPERATORS, Differences
from fe_efa.micro.backend import Backend, growth_factor
from fe_efa.micro.box import MicroBox, entries_along
from fe_efa.micro.parameters import MicroParameters
from fe_efa.model.media.placed import PlacedMedium
from fe_efa.numerics.kernels import space_average
from fe_efa.numerics.newmark import time_average
from fe_efa.support.arrays import Array, open_grid

_LARGEST = 4  # the spectral radius of the second difference on a unit grid


class DifferenceBox:
    """u_tt = L u on one box, where u - û is periodic or vanishes on the boundary: (2.3) or (3.2).

    The unknown is w = u - û. Differences of a quadratic are exact, so w_tt = L w + L û. See
    `MicroModel` for the methods without a docstring. `points` is ignored: the whole box is solved.
    """

    def __init__(
        self,
        medium: PlacedMedium,
        box: MicroBox,
        micro_parameters: MicroParameters,
        points: Array | None = None,
    ) -> None:
        self.micro_parameters = micro_parameters
        self.axes = medium.axes
        self.shape = box.shape
        self.quadrature_points = box.quadrature_points(medium.equation)
        self.grid = Differences(box.cells, box.grid.size, [True] * len(box.cells))
        self.A = box.sample(medium)
        self.L = OPERATORS[medium.equation](self.grid, entries_along(self.A, self.axes))
        self.dt, self.weights = micro_parameters.timing(
            self.A, _LARGEST * box.stiffness(medium, self.A)
        )
        self.free: Array | float = 1.0
        if micro_parameters.boundary == "dirichlet":
            # Holding the first node of each periodic axis makes the box a Dirichlet box.
            inside = open_grid([np.arange(n) > 0 for n in box.cells])
            self.free = reduce(np.logical_and, inside).ravel()

    def displacement(self, load: Array) -> Array:
        load = self._flat(load)

        def acceleration(t: float, w: Array) -> Array:
            a = self.L @ w
            a += load
            a *= self.free
            return a

        w = np.zeros_like(load)
        for _ in range(self.micro_parameters.average_repeats):
            w, _ = time_average(acceleration, w, self.dt, self.weights)
        return w.reshape(self.shape)

    def acceleration(self, load: Array) -> Array:
        return (self.L @ self.displacement(load).ravel()).reshape(self.shape) + load

    def flux(self, hessian: Array, point: Array) -> float:
        """F = (K_{tau,eta} * A:D²u)(0, x), the paper's (2.4), at the point and for û's Hessian."""
        load = np.einsum("...ij,ij->...", self.A.matrices(self.shape), hessian)
        field = self.acceleration(load)
        along = point[None, self.axes]
        kernel, eta = self.micro_parameters.kernel, self.micro_parameters.eta
        return float(space_average(field, self.quadrature_points, kernel, eta, along)[0])

    def first(self, u: Array, axis: int) -> Array:
        return (self.grid.gradient(self.axes.index(axis)) @ u.ravel()).reshape(self.shape)

    def divergence(self, flux: Array, axis: int) -> Array:
        gradient = self.grid.gradient(self.axes.index(axis))
        return -(gradient.T @ self._flat(flux)).reshape(self.shape)

    def second(self, u: Array, i: int, j: int) -> Array:
        matrix = self.grid.second(self.axes.index(i), self.axes.index(j))
        return (matrix @ u.ravel()).reshape(self.shape)

    def _flat(self, values: Array) -> Array:
        return np.broadcast_to(values, self.shape).ravel()


def growth(medium: PlacedMedium, box: MicroBox, micro_parameters: MicroParameters) -> float:
    """The factor by which a micro solution grows if it starts from the medium's own oscillation."""
    model = DifferenceBox(medium, box, micro_parameters)
    entries = np.broadcast_to(reduce(np.add, model.A.entries.values()), box.shape).ravel()
    start = (entries - entries.mean()) * model.free

    def average(weights: Array) -> Array:
        return time_average(lambda t, u: model.L @ u * model.free, start, model.dt, weights)[0]

    return growth_factor(average, len(model.weights))


DIFFERENCES = Backend("fd", DifferenceBox, growth)
