"""The micro model: a wave problem on a periodic DOLFINx box, and the kernel average of its flux.

The solution starts at rest from a polynomial û: a quadratic, or in divergence form a linear
function. The unknown is the periodic part w = u - û, so that the paper's (2.3) reads

    w_tt = L w + L û,    w = w_t = 0 at t = 0.

The flux (2.4) is the average of A:D²u, or of A grad u, under a kernel in space and time. It is
linear in û, so `Equation.respond` imposes each unit derivative in turn and gets the whole tensor.
"""

from functools import cached_property, lru_cache, reduce
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl

from fe_efa.equations import NONDIVERGENCE
from fe_efa.equations.samples import Samples
from fe_efa.fenicsx import forms
from fe_efa.fenicsx.operator import Assembler, as_function
from fe_efa.micro.backend import Backend, growth_factor
from fe_efa.micro.box import MicroBox, entries_along
from fe_efa.micro.parameters import MicroParameters
from fe_efa.model.box import Box
from fe_efa.model.media.placed import PlacedMedium
from fe_efa.numerics.line_element import line_element
from fe_efa.numerics.newmark import time_average
from fe_efa.space.unstructured.form_cache import compiled
from fe_efa.space.unstructured.mesh_space import MeshSpace
from fe_efa.space.unstructured.meshes import create_mesh
from fe_efa.support import limits
from fe_efa.support.arrays import Array, open_grid

_BYTES_PER_COUPLING = 40  # of two nodes of a cell, while a matrix is assembled


class PeriodicBox:
    """The fine equation on one micro box, as a `MicroModel`. All methods are collective.

    Arrays are in DOLFINx's order. A and the flux are given at the quadrature points. In divergence
    form each cell has its own, as an array (cells, points per cell). In non-divergence form cells
    share them, so that they are the nodes.
    """

    def __init__(
        self, medium: PlacedMedium, box: MicroBox, micro_parameters: MicroParameters, on: Assembler
    ) -> None:
        self.box = box
        self.micro_parameters = micro_parameters
        self.on = on
        self.axes = medium.axes
        self.equation = medium.equation
        self.nodes, self.quadrature_points = _grid_numbers(on.space, box, self.equation.A_in_cells)
        self.shape = self.quadrature_points.shape

        samples = box.sample(medium)
        self.A = samples.map(self.at_quadrature_points)
        radius = line_element(box.grid.degree).largest * box.stiffness(medium, samples)
        self.dt, self.weights = micro_parameters.timing(samples, radius)

        # The density does not enter the limit of the tensor, so micro problems have none.
        unit = np.ones(())
        within_box = Samples(len(self.axes), entries_along(self.A, self.axes), unit)
        self.L = as_function(on.wave_operator(self.equation, within_box, unit))
        self.free = np.ones(len(self.nodes))
        if micro_parameters.boundary == "dirichlet":  # the first node of an axis is also its last
            self.free = np.all(np.unravel_index(self.nodes, box.shape), axis=0).astype(float)

    def displacement(self, load: Array) -> Array:
        """The time average K_tau * w of the solution of w_tt = L w + load, by leap-frog."""
        w = np.zeros(len(self.nodes))
        for _ in range(self.micro_parameters.average_repeats):
            w, _ = time_average(
                lambda t, w: self.free * (self.L(w) + load), w, self.dt, self.weights
            )
        return w

    def acceleration(self, load: Array) -> Array:
        """The time average of w_tt. In non-divergence form that is the flux A:D²u itself."""
        return self.L(self.displacement(load)) + load

    def kernel_average(self, values: Array, point: Array) -> float:
        """The integral of K_eta(x - point) f(x) over the box, from f at the quadrature points."""
        K, f, integral = self._kernel_integral
        along_axes = [
            rule.window(self.micro_parameters.kernel, self.micro_parameters.eta, centre)
            / (rule.weights * size)
            for rule, centre, size in zip(
                self.box.quadrature_points(self.equation), point, self.box.grid.size
            )
        ]
        kernel = self.at_quadrature_points(reduce(np.multiply, open_grid(along_axes)))
        forms.assign(K, self._in_cells(kernel))
        forms.assign(f, self._in_cells(values))
        return self.on.space.comm.allreduce(dolfinx.fem.assemble_scalar(integral))

    @cached_property
    def _kernel_integral(self) -> tuple[Any, Any, Any]:
        K, f = (self._quadrature_function() for _ in range(2))
        return K, f, self.on.compile(K * f * self.on.dx)

    def on_grid(self, values: Array) -> Array:
        """Values at the quadrature points as their means (..., n1, .., nd) at each grid point.

        The kernel has one value at a grid point. So with these means, the quadrature of
        `kernel_average` is a sum along one axis after the other, for any number of centres at once.
        """
        weights = np.ones(self.shape)
        if self.equation.A_in_cells:
            weights = weights * self.on.space.forms.weights
        numbers = self.quadrature_points.ravel()
        leading = values.shape[: values.ndim - len(self.shape)]
        sums = [np.bincount(numbers, row) for row in (values * weights).reshape(-1, len(numbers))]
        return (sums / np.bincount(numbers, weights.ravel())).reshape(*leading, *self.box.shape)

    def at_quadrature_points(self, on_grid: Array) -> Array:
        """The values at the quadrature points, from an array that broadcasts to the box's grid."""
        return np.broadcast_to(on_grid, self.box.shape).ravel()[self.quadrature_points]

    # The derivatives from which an equation makes its load and its flux

    def second(self, u: Array, i: int, j: int) -> Array:
        """u_ij at the nodes."""
        return as_function(self.on.second_derivative(self.axes.index(i), self.axes.index(j)))(u)

    def first(self, u: Array, axis: int) -> Array:
        """The derivative of u along an axis, at the quadrature points."""
        function, gradient = self._gradient
        self.on.set(function, u)
        values = gradient.eval(self.on.mesh, np.arange(self.shape[0], dtype=np.int32))
        return values.reshape(*self.shape, len(self.axes))[..., self.axes.index(axis)]

    @cached_property
    def _gradient(self) -> tuple[Any, Any]:
        space = self.on.space
        u = dolfinx.fem.Function(self.on.V)
        return u, compiled(dolfinx.fem.Expression, space.comm, ufl.grad(u), space.forms.nodes)

    def divergence(self, flux: Array, axis: int) -> Array:
        """The weak derivative along an axis of values at the quadrature points, at the nodes."""
        q, form = self._divergence
        forms.assign(q, flux[..., None] * np.equal(self.axes, axis))
        return self.on.load_over_mass(form)

    @cached_property
    def _divergence(self) -> tuple[Any, Any]:
        q = self._quadrature_function((len(self.axes),))
        return q, self.on.compile(-ufl.inner(q, ufl.grad(self.on.w)) * self.on.dx)

    def _quadrature_function(self, shape: tuple[int, ...] = ()) -> Any:
        return forms.quadrature_function(self.on.mesh, self.box.grid.degree, shape)

    def _in_cells(self, values: Array) -> Array:
        """Values at the quadrature points as an array (cells, points per cell)."""
        if self.equation.A_in_cells:
            return np.broadcast_to(values, self.shape)
        function = dolfinx.fem.Function(self.on.V)
        self.on.set(function, values)
        return function.x.array[self.on.V.dofmap.list[: self.on.space.forms.cells]]


def periodic_mesh(box: MicroBox, corner: Array, comm: MPI.Comm) -> Assembler:
    """The cells of a micro box as a periodic mesh that starts at the corner. Collective."""
    couplings = np.prod(box.cells, dtype=float) * (box.grid.degree + 1) ** (2 * len(box.cells))
    limits.require_memory(
        _BYTES_PER_COUPLING * couplings,
        f"the matrix of a micro box of {box.node_count:.3g} nodes",
        "set upscaling.degree = 1 or a looser upscaling.tolerance, or use the back end 'fe'",
    )
    bounds = np.column_stack([corner, corner + np.multiply(box.cells, box.grid.size)])
    mesh = create_mesh(Box(bounds.tolist(), box.cells), comm)
    return Assembler(MeshSpace(mesh, box.grid.degree, tuple(range(len(box.cells))), comm))


@lru_cache(maxsize=1)
def _shared_mesh(box: MicroBox) -> Assembler:
    return periodic_mesh(box, np.array(box.lower), MPI.COMM_SELF)


def _on_this_rank(
    medium: PlacedMedium,
    box: MicroBox,
    micro_parameters: MicroParameters,
    points: Array | None = None,
) -> PeriodicBox:
    """A box on this rank alone. Boxes of one shape share a mesh, and its matrices S_ij."""
    at_origin = MicroBox(box.grid, (0.0,) * len(box.cells), box.cells)
    return PeriodicBox(medium, box, micro_parameters, _shared_mesh(at_origin))


def _grid_numbers(space: MeshSpace, box: MicroBox, in_cells: bool) -> tuple[Array, Array]:
    """The index in the box's flattened grid of each node, and of each quadrature point."""
    degree = box.grid.degree

    def numbers(x: Array) -> Array:
        """Gauss-Lobatto nodes are told apart by the nearest one within their cell."""
        cells, within = np.divmod((x - space.bounds[:, 0]) / box.grid.size + 1e-6, 1.0)
        nodes = np.unique(space.forms.nodes[:, 0].round(12))
        index = degree * cells + np.searchsorted(nodes, within) - 1
        return np.ravel_multi_index(tuple(np.moveaxis(index.astype(int), -1, 0)), box.shape, "wrap")

    nodes = numbers(space.x)
    if not in_cells:
        return nodes, nodes
    x = space.cell_x
    if degree == 1:  # a linear cell has one value of A, which goes by its lowest corner
        x = np.broadcast_to(x.min(axis=1, keepdims=True), x.shape)
    return nodes, numbers(x)


def growth(medium: PlacedMedium, box: MicroBox, micro_parameters: MicroParameters) -> float:
    """How much a solution grows that starts from the medium's own oscillation, faded at the rim."""
    model = _on_this_rank(medium, box, micro_parameters)
    entries = np.broadcast_to(reduce(np.add, box.sample(medium).entries.values()), box.shape)
    fades = [np.sin(np.pi * (r.nodes - r.nodes[0]) / r.period) ** 2 for r in box.nodes]
    start = model.at_quadrature_points(
        (entries - entries.mean()) * reduce(np.multiply, open_grid(fades))
    )

    def average(weights: Array) -> Array:
        return time_average(lambda t, u: model.free * model.L(u), start, model.dt, weights)[0]

    return growth_factor(average, len(model.weights))


DOLFINX = Backend(
    "dolfinx",
    _on_this_rank,
    growth,
    high_order=True,
    always_waves=True,
    merges_sparingly=(NONDIVERGENCE,),
    on_grid=PeriodicBox.on_grid,
)
