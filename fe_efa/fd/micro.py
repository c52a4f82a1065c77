"""The micro model: leap-frog on a box, started at rest from a polynomial û, and its flux."""

from functools import reduce

import numpy as np

from fe_efa.fd.differences import Differences
from fe_efa.kernels import space_average
from fe_efa.media.placed import PlacedMedium
from fe_efa.media.samples import pairs
from fe_efa.micro.plan import Backend, MicroBox, Plan, Response
from fe_efa.newmark import time_average
from fe_efa.support.arrays import Array, open_grid


class MicroModel:
    """u_tt = L u on one box, where u - û is periodic or vanishes on the boundary.

    The unknown is w = u - û. Differences of a quadratic are exact, so w_tt = L w + L û.
    """

    def __init__(self, medium: PlacedMedium, box: MicroBox, plan: Plan) -> None:
        self.medium, self.box, self.plan = medium, box, plan
        self.grid = Differences(box.cells, box.grid.size, [True] * len(box.cells))
        self.sites = box.sites(medium.divergence)
        self.A = A = box.sample(medium, open_grid([rule.nodes for rule in self.sites]))
        inside = {(i, j): (medium.axes[i], medium.axes[j]) for i, j in pairs(len(box.cells))}
        entries = {ij: A[entry] for ij, entry in inside.items() if entry in A.entries}
        operator = (
            self.grid.divergence(entries) if medium.divergence else self.grid.nondivergence(entries)
        )
        self.L = operator
        # Holding the first node of each periodic axis makes the box a Dirichlet box.
        held = [
            np.arange(n) == 0 if plan.boundary == "dirichlet" else np.zeros(n, bool)
            for n in box.cells
        ]
        self.free = ~reduce(np.logical_or, open_grid(held)).ravel()
        self.dt, self.weights = plan.timing(A, 4 * box.stiffness(medium, A))

    def average(self, load: Array) -> Array:
        """(K_tau * w)(0), given L û."""
        w, free = np.zeros_like(load), self.free if self.plan.boundary == "dirichlet" else 1.0

        def acceleration(t: float, w: Array) -> Array:
            a = self.L @ w
            a += load
            a *= free
            return a

        for _ in range(self.plan.bursts):
            w = time_average(acceleration, w, self.dt, self.weights)
        return w

    def flux_field(self, hessian: Array) -> tuple[Array, Array]:
        """The time averages of A:D²u and of w, for the û with this Hessian."""
        load = np.einsum("...ij,ij->...", self.A.matrices(self.box.shape), hessian).ravel()
        w = self.average(load)
        return (self.L @ w + load).reshape(self.box.shape), w

    def flux(self, hessian: Array, point: Array) -> float:
        """F = (K_{tau,eta} * A:D²u)(0, x), by the trapezoidal rule."""
        field, along = self.flux_field(hessian)[0], point[None, self.medium.axes]
        return float(space_average(field, self.sites, self.plan.kernel, self.plan.eta, along)[0])

    def gradient_field(self, slope: Array) -> Array:
        """In divergence form, the time average (d, *cells) of grad u for the û with this slope."""
        axes, imposed = self.medium.axes, self.A.matrices(self.box.shape) @ slope
        derivatives = [self.grid.gradient(k) for k in range(len(axes))]
        loads = [G.T @ imposed[..., axis].ravel() for G, axis in zip(derivatives, axes)]
        w = self.average(-np.sum(loads, axis=0))
        gradient = np.multiply.outer(slope, np.ones(self.box.shape))
        for G, axis in zip(derivatives, axes):
            gradient[axis] += (G @ w).reshape(self.box.shape)
        return gradient


def respond(
    medium: PlacedMedium, box: MicroBox, plan: Plan, full: bool, points: Array | None = None
) -> Response:
    """The micro solutions for a basis of polynomials: see `Response`."""
    model, dim = MicroModel(medium, box, plan), medium.dim
    A = model.A
    if medium.divergence:
        gradients = np.stack([model.gradient_field(unit) for unit in np.eye(dim)], axis=1)
        return Response(
            np.einsum("...ij,jk...->ik...", A.matrices(box.shape), gradients), gradients, A
        )
    entries = pairs(dim)[: 1 if A.pattern is not None and not full else None]
    hessians = [
        (np.outer(np.eye(dim)[i], np.eye(dim)[j]) + np.outer(np.eye(dim)[j], np.eye(dim)[i])) / 2
        for i, j in entries
    ]
    fluxes, solutions = zip(*(model.flux_field(hessian) for hessian in hessians))
    flux = np.array(fluxes)[None]
    if len(entries) == 1:
        return Response(flux, flux / A[0, 0], A, None if full else A.pattern)
    if not (full or plan.attained):
        return Response(flux, None, A)
    attained = np.multiply.outer(np.eye(len(entries)), np.ones(box.shape))
    for i, j in pairs(len(medium.axes)):
        second, m = (
            model.grid.second(i, j) * (1 + (i != j)),
            entries.index((medium.axes[i], medium.axes[j])),
        )
        attained[m] += np.array([second @ w for w in solutions]).reshape(-1, *box.shape)
    return Response(flux, attained, A)


def growth(medium: PlacedMedium, box: MicroBox, plan: Plan) -> float:
    """How much larger a micro solution is after the plan's time than after a quarter of it."""
    model = MicroModel(medium, box, plan)
    start = np.broadcast_to(reduce(np.add, model.A.entries.values()), box.shape).ravel()
    sizes = []
    for steps in (len(model.weights) // 4, len(model.weights)):
        last = np.eye(1, steps, steps - 1)[0]
        end = time_average(
            lambda t, u: model.L @ u * model.free,
            (start - start.mean()) * model.free,
            model.dt,
            last,
        )
        sizes.append(np.linalg.norm(end))
    return float(np.nan_to_num(sizes[1] / sizes[0], nan=np.inf)) if sizes[0] else 1.0


DIFFERENCES = Backend("fd", respond, growth=growth)
