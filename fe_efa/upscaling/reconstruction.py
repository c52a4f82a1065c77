"""The fine-scale gradient or Hessian in a window: the macro one, modulated by the correctors."""

import math
from dataclasses import dataclass, replace

import numpy as np

from fe_efa.discrete import Discretisation
from fe_efa.kernels import space_average
from fe_efa.media.samples import pairs
from fe_efa.micro.plan import MicroBox, Plan
from fe_efa.support import limits
from fe_efa.support.arrays import Array, grid_points
from fe_efa.support.ranks import on_root
from fe_efa.upscaling.sharing import MicroSolver


@dataclass(frozen=True)
class Reconstruction:
    """Derivatives of u on the grid whose axes are `axes`, at its `points` (n, d).

    `fine` is what a resolved run would show and `coarse` what the macro solution has: gradients
    (n, d) in divergence form, and Hessians (n, d, d) otherwise.
    """

    axes: list[Array]
    points: Array
    fine: Array
    coarse: Array


def reconstruct_window(
    solver: MicroSolver, plan: Plan, space: Discretisation, u: Array, window: Array
) -> Reconstruction:
    """One micro solve over the window (d, 2), combined with the macro solution u. Collective."""
    medium, dim = solver.medium, solver.medium.dim
    corners = window.T[:, medium.axes]
    box = MicroBox.around(replace(plan, grid=replace(plan.grid, tile=None)), corners)
    limits.require_memory(
        4 * math.prod(box.shape) * solver.bytes_per_node, "the window", "make it smaller"
    )
    rules = box.sites(medium.divergence)
    inside = [
        np.flatnonzero((r.nodes >= low) & (r.nodes <= high))
        for r, low, high in zip(rules, *corners)
    ]
    along = {k: rule.nodes[index] for k, rule, index in zip(medium.axes, rules, inside)}
    axes = [along.get(k, np.linspace(low, high, 33)) for k, (low, high) in enumerate(window)]
    points = grid_points(axes)

    def correctors() -> Array:
        attained = solver.backend.respond(medium, box, plan, True, corners).attained
        assert attained is not None
        local = np.moveaxis(attained, (0, 1), (-2, -1))[np.ix_(*inside)]
        if plan.attained:
            x = grid_points(list(along.values()))
            local = local @ np.linalg.pinv(
                space_average(attained, rules, plan.kernel, plan.eta, x)
            ).reshape(local.shape)
        local = np.expand_dims(local, tuple(set(range(dim)) - set(medium.axes)))
        return np.broadcast_to(local, (*map(len, axes), *attained.shape[:2])).reshape(
            len(points), *attained.shape[:2]
        )

    probe, derivatives = (
        space.probe(points, "window point"),
        [space.derivative(k) for k in range(dim)],
    )
    gradient = [D(u).copy() for D in derivatives]
    nodal = (
        gradient
        if medium.divergence
        else [derivatives[i](gradient[j]) * (1 + (i != j)) for i, j in pairs(dim)]
    )
    coarse = space.comm.allreduce(probe @ np.transpose(nodal))
    fine = np.einsum("nmk,nk->nm", on_root(solver.team.comm, correctors), coarse)
    if not medium.divergence:
        fine, coarse = _hessians(fine, dim), _hessians(coarse, dim)
    return Reconstruction(axes, points, fine, coarse)


def _hessians(factors: Array, dim: int) -> Array:
    """From the factors of the distinct entries of A in A:D²u."""
    H, (i, j) = np.zeros((len(factors), dim, dim)), np.transpose(pairs(dim))
    H[:, i, j] = factors / 2
    return H + H.mT
