"""The micro problem as the paper defines it, on an assembled DOLFINx box.

This is the definition that the matrix-free path is tested against, and the way to look at a micro
field. Coordinates on the mesh are relative to the point that the box is for.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

from mpi4py import MPI

import numpy as np

from fe_efa.discrete import MeshMedium, gather
from fe_efa.equations import Equation
from fe_efa.equations.samples import Samples, multiplicity, pairs, unit_matrix
from fe_efa.fem.meshes import create_mesh
from fe_efa.fem.space import Space
from fe_efa.line import line_element
from fe_efa.media.placed import PlacedMedium
from fe_efa.micro.box import MicroBox
from fe_efa.micro.plan import Grid, Plan
from fe_efa.newmark import time_average
from fe_efa.parts import gathered_layout
from fe_efa.problem import SIDES, Box
from fe_efa.results import MicroSolution
from fe_efa.support.arrays import Array, nearest_node
from fe_efa.support.ranks import on_root, together

_MOST_IN_HISTORY = 200  # times at which the flux is kept


def solve_box(
    medium: PlacedMedium, plan: Plan, point: Array, imposed: Array, comm: MPI.Comm
) -> MicroSolution:
    """Solve the micro problem (2.3) around the point, and average its flux as in (2.4).

    It starts at rest from the polynomial û whose derivative is `imposed`. The unknown is
    w = u - û, which is periodic and obeys w_tt = L w + L û. Collective over `comm`.
    """
    medium, plan = _along_all_axes(medium, plan)
    equation = medium.equation
    mesh = _MeshedBox.create(medium, plan, point, comm)
    space = mesh.space
    A = mesh.sample(medium)
    samples = Samples(medium.dim, _all_entries(A), np.ones(()))
    on_mesh = _on_mesh(space, equation, A)
    operator = space.linear(space.operators(on_mesh)[0][0])
    imposed_strain = equation.as_strain(imposed)
    load = np.zeros(len(space.x))
    for k, entry in enumerate(imposed_strain):
        load += entry * equation.load(samples, k, mesh)
    free = mesh.free_nodes()

    def kernel_flux(w: Array) -> Array:
        strain = equation.strain(w, mesh, medium.dim)
        flux = equation.flux(samples, [strain[m] + entry for m, entry in enumerate(imposed_strain)])
        return np.array([mesh.kernel_average(entry) for entry in flux])

    dt, weights = on_root(comm, lambda: _timing(medium, mesh.box, plan))
    history: dict[float, float] = {}  # of the last burst
    every = len(weights) // _MOST_IN_HISTORY + 1

    def acceleration(t: float, w: Array) -> Array:
        if round(t / dt) % every == 0:
            history[t] = kernel_flux(w)[0]
        return (operator(w) + load) * free

    average = np.zeros_like(load)
    for _ in range(plan.bursts):
        average, last = time_average(acceleration, average, dt, weights)
    averaged = kernel_flux(average)

    x = space.forms.V.tabulate_dof_coordinates()[: len(load), : medium.dim]
    start = equation.polynomial(imposed, x)
    shown = {
        "A11": on_mesh.nodal.samples[0, 0],
        "u": start + last,
        "u_tt": (operator(last) + load) * free,
        "response": last,
        "corrector": average,
    }
    return MicroSolution(
        # The flux has one index fewer than A and the imposed derivative together.
        flux=averaged.reshape(imposed.shape[: 2 - imposed.ndim])[()],
        u=space.function(start + last),
        average=space.function(start + average),
        parameters=plan.describe(),
        layout=gathered_layout(comm, space.part),
        values={name: gather(space, values) for name, values in shown.items()},
        history=np.array(list(history.items())),
    )


@dataclass(frozen=True)
class _MeshedBox:
    """A micro box as a distributed mesh, with the derivatives that an equation asks for."""

    box: MicroBox
    point: Array
    space: Space
    equation: Equation
    plan: Plan

    @classmethod
    def create(cls, medium: PlacedMedium, plan: Plan, point: Array, comm: MPI.Comm) -> "_MeshedBox":
        box = MicroBox.around(plan, point[None])
        lower = np.array(box.lower) - point
        upper = lower + np.multiply(box.cells, box.grid.size)
        mesh = create_mesh(Box(np.stack([lower, upper], axis=1).tolist(), box.cells), comm)
        periodic = medium.axes if plan.boundary == "periodic" else ()
        space = Space(mesh, box.grid.degree, periodic, comm)
        return cls(box, point, space, medium.equation, plan)

    @property
    def axes(self) -> tuple[int, ...]:
        return tuple(range(len(self.point)))

    @cached_property
    def sites(self) -> Array:
        """Where this rank needs A, in the medium's coordinates; on upper sides, at the images."""
        x = self.space.site_coordinates(self.equation)
        sizes = np.multiply(self.box.cells, self.box.grid.size)
        on_upper_side = x > np.array(self.box.lower) - self.point + sizes * (1 - 1e-9)
        return np.where(on_upper_side, x - sizes, x) + self.point

    def sample(self, medium: PlacedMedium) -> Array:
        """The matrices A at the sites."""
        x = self.sites
        with together(self.space.comm):
            if not len(x):
                return np.zeros((*x.shape, medium.dim))
            return self.box.sample(medium, list(np.moveaxis(x, -1, 0))).matrices(x.shape[:-1])

    def free_nodes(self) -> Array:
        """Ones, and zeros on the sides of a box that is not periodic."""
        free = np.ones(len(self.space.x))
        if not self.space.periodic:
            for part in self.space.boundary(SIDES[: 2 * len(self.axes)]).values():
                free[part.nodes] = 0.0
        return free

    def first(self, u: Array, axis: int) -> Array:
        return self.space.forms.gradient(u)[..., axis]

    def second(self, u: Array, i: int, j: int) -> Array:
        return self._seconds[min(i, j), max(i, j)](u).copy()

    @cached_property
    def _seconds(self) -> dict[tuple[int, int], Callable[[Array], Array]]:
        space = self.space
        dim = len(self.axes)
        matrices = {
            (i, j): space.forms.stiffness(unit_matrix(dim, i, j) / multiplicity(i, j))
            for i, j in pairs(dim)
        }
        return {
            ij: space.linear(space.constrained(S, 1 / space.mass)) for ij, S in matrices.items()
        }

    def divergence(self, flux: Array, axis: int) -> Array:
        vectors = flux[..., None] * np.eye(len(self.axes))[axis]
        return self.space.inverse_mass(self.space.forms.divergence(vectors))

    @cached_property
    def _kernel(self) -> Array:
        """K_eta around the point, at the sites."""
        values = np.ones(self.sites.shape[:-1])
        for k, rule in enumerate(self.box.sites(self.equation)):
            along = rule.window(self.plan.kernel, self.plan.eta, self.point[k]) / rule.weights
            values = values * along[nearest_node(rule.nodes, self.sites[..., k])]
        return values

    def kernel_average(self, values: Array) -> float:
        """The integral of values at the sites against that kernel."""
        values = values * self._kernel
        if self.equation.A_in_cells:
            integral = self.space.forms.integral(values).sum()
        else:
            integral = self.space.forms.integral(1.0) @ values
        return self.space.comm.allreduce(integral) / math.prod(self.box.grid.size)


def _all_entries(A: Array) -> dict[tuple[int, int], Array]:
    """Those that are zero too, since all ranks must take the same derivatives."""
    return {(i, j): A[..., i, j] for i, j in pairs(A.shape[-1])}


def _on_mesh(space: Space, equation: Equation, A: Array) -> MeshMedium:
    """The medium with unit density: the density does not enter the limit of the tensor."""
    if equation.A_in_cells:
        return space.from_cells(equation, A, np.ones(A.shape[:2]))
    return space.from_nodes(equation, A)


def _timing(medium: PlacedMedium, box: MicroBox, plan: Plan) -> tuple[float, Array]:
    A = box.sample(medium)
    return plan.timing(A, line_element(box.grid.degree).largest * box.stiffness(medium, A))


def _along_all_axes(medium: PlacedMedium, plan: Plan) -> tuple[PlacedMedium, Plan]:
    """The medium and plan with the axes put back along which nothing varies."""

    def filled[T](values: tuple[T, ...], filler: T) -> tuple[T, ...]:
        given = dict(zip(medium.axes, values))
        return tuple(given.get(axis, filler) for axis in range(medium.dim))

    grid = plan.grid
    full = Grid(
        size=filled(grid.size, max(grid.size)),
        degree=grid.degree,
        origin=grid.origin and filled(grid.origin, 0.0),
        integrate=grid.integrate,
        pixels=grid.pixels and filled(grid.pixels, 1),
        tile=grid.tile and filled(grid.tile, 3),
    )
    return replace(medium, all_axes=True), replace(plan, grid=full)
