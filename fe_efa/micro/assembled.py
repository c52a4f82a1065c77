"""The micro problem as the paper defines it, on an assembled DOLFINx box.

This is the definition that the tuned path is tested against, and the way to look at a micro field.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

from mpi4py import MPI

import numpy as np

from fe_efa.discrete import Layout, MeshMedium, gather
from fe_efa.fem.meshes import GroupedMesh, box_mesh
from fe_efa.fem.space import Space
from fe_efa.kernels import Rule
from fe_efa.media.placed import PlacedMedium
from fe_efa.micro.plan import Grid, MicroBox, Plan
from fe_efa.micro.programs import factors
from fe_efa.newmark import State, leapfrog
from fe_efa.problem import SIDES, Box
from fe_efa.support.arrays import Array, open_grid
from fe_efa.support.ranks import on_root, together


@dataclass(frozen=True)
class MicroSolution:
    """One micro simulation, in coordinates relative to the box's centre point.

    `flux` is the kernel average of A:D²u, or in divergence form the vector average of A grad u.
    `u` is the solution at t = tau / 2 and `average` its time average, as DOLFINx functions. On
    rank 0, `values` holds A11, u and u_tt at the points of `layout`.
    """

    flux: Array
    u: Any
    average: Any
    parameters: dict[str, Any]
    layout: Layout | None
    values: dict[str, Array]


def solve_box(
    medium: PlacedMedium, plan: Plan, point: Array, imposed: Array, comm: MPI.Comm
) -> MicroSolution:
    """Start at rest from û = x . imposed x / 2, or from û = imposed . x in divergence form.

    The unknown is w = u - û, which is periodic and obeys w_tt = L w + L û. Collective.
    """
    medium, plan = _in_full(medium, plan)
    box = MicroBox.around(plan, point[None])
    lower, sizes = np.array(box.lower) - point, np.multiply(box.cells, box.grid.size)
    periodic = tuple(range(medium.dim)) if plan.boundary == "periodic" else ()
    mesh = GroupedMesh(
        box_mesh(Box(np.stack([lower, lower + sizes], axis=1).tolist(), box.cells), comm)
    )
    space = Space(mesh, box.grid.degree, periodic, comm)
    sites = _sites(space, medium.divergence, box.grid.degree)
    with together(comm):
        # The upper sides take the medium of their periodic images.
        wrapped = np.where(sites > lower + sizes * (1 - 1e-9), sites - sizes, sites)
        x = list(np.moveaxis(wrapped + point, -1, 0))
        A = (
            box.sample(medium, x).matrices(sites.shape[:-1])
            if len(sites)
            else np.zeros((*sites.shape, medium.dim))
        )
    kernel = np.ones(sites.shape[:-1])
    for k, rule in enumerate(box.sites(medium.divergence)):
        kernel *= _kernel_at(rule, plan, point[k], wrapped[..., k] + point[k])
    if medium.divergence:
        coefficients = space.from_cells(A, np.ones(A.shape[:2]), True)
        load = space.inverse_mass(space.forms.divergence(A @ imposed))
    else:
        coefficients = MeshMedium(False, A, np.ones(len(A)))
        load = np.einsum("nij,ij->n", A, imposed)
    operator, free = space.operator(coefficients), np.ones(len(load))
    for part in space.boundary([] if periodic else SIDES[: 2 * medium.dim]).values():
        free[part.nodes] = 0.0

    def acceleration(t: float, w: Array) -> Array:
        return (operator(w) + load) * free

    whole = on_root(
        comm, lambda: box.sample(medium, open_grid([r.nodes for r in box.sites(medium.divergence)]))
    )
    dt, weights = plan.timing(
        whole, factors(box.grid.degree).largest * box.stiffness(medium, whole)
    )
    average = np.zeros_like(load)
    for _ in range(plan.bursts):
        state = State(average.copy(), np.zeros_like(load))
        average *= weights[0]
        for _ in leapfrog(acceleration, state, dt, len(weights) - 1):
            average += weights[state.step] * state.u
    if medium.divergence:
        local = kernel[..., None] * np.einsum(
            "cqij,cqj->cqi", A, space.forms.gradient(average) + imposed
        )
        flux = np.array([space.forms.integral(part).sum() for part in np.moveaxis(local, -1, 0)])
    else:
        flux = (space.forms.integral(1.0) * kernel) @ acceleration(0.0, average)
    x = space.forms.V.tabulate_dof_coordinates()[: len(load), : medium.dim]
    start = x @ imposed if medium.divergence else np.einsum("ni,ij,nj->n", x, imposed, x) / 2
    shown = {
        "A11": coefficients.A[:, 0, 0],
        "u": start + state.u,
        "u_tt": acceleration(0.0, state.u),
    }
    return MicroSolution(
        comm.allreduce(flux) / math.prod(box.grid.size),
        space.function(start + state.u),
        space.function(start + average),
        plan.describe(),
        space.layout,
        {name: gather(space, values) for name, values in shown.items()},
    )


def _in_full(medium: PlacedMedium, plan: Plan) -> tuple[PlacedMedium, Plan]:
    """The medium and plan with the axes put back along which nothing varies."""
    grid, along = plan.grid, {axis: k for k, axis in enumerate(medium.axes)}

    def widen(values: Any, default: float) -> Any:
        return values and tuple(
            values[along[k]] if k in along else default for k in range(medium.dim)
        )

    full = Grid(
        widen(grid.size, max(grid.size)),
        grid.degree,
        widen(grid.origin, 0.0),
        grid.integrate,
        widen(grid.pixels, 1),
        widen(grid.tile, 3),
    )
    return replace(medium, all_axes=True), replace(plan, grid=full)


def _sites(space: Space, divergence: bool, degree: int) -> Array:
    if not divergence:
        return space.x
    centres = space.cell_x.mean(axis=1, keepdims=True)
    return space.cell_x if degree > 1 else np.broadcast_to(centres, space.cell_x.shape)


def _kernel_at(rule: Rule, plan: Plan, centre: float, x: Array) -> Array:
    """The kernel along one axis, times the cell size, at some of the rule's nodes."""
    nearest = np.searchsorted((rule.nodes[1:] + rule.nodes[:-1]) / 2, x)
    return (rule.window(plan.kernel, plan.eta, centre) / rule.weights)[nearest]
