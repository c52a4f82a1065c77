"""The finite-element back end for micro problems: what is computed on a tuned box."""

from functools import reduce

import numpy as np

from fe_efa.media.placed import PlacedMedium
from fe_efa.media.samples import Samples, pairs
from fe_efa.micro.plan import Backend, MicroBox, Plan, Response
from fe_efa.micro.stencil_box import TunedBox, duhamel_forcing
from fe_efa.support.arrays import Array, open_grid


def adjoint_tensor(medium: PlacedMedium, box: MicroBox, plan: Plan, point: Array) -> Array:
    """The whole non-divergence tensor at one point, as the sum of rho A after one adjoint solve."""
    solver = TunedBox(medium, box, plan, adjoint=True)
    A, rules = solver.samples, list(enumerate(solver.sites))
    kernels = (r.window(plan.kernel, plan.eta, point[k]) / r.weights for k, r in rules)
    start = reduce(np.multiply, (solver.spread(K, k) for k, K in enumerate(kernels)))
    mass = (
        reduce(np.multiply, (solver.spread(r.weights, k) for k, r in rules))
        if solver.p > 1
        else 1.0
    )
    if solver.pattern is not None:
        # For A = a D, the product a rho obeys the forward equation.
        return (
            mass * solver.average(start * A[0, 0], point[None], outward=True)
        ).sum() * solver.pattern
    rho = mass * solver.average(start, point[None], outward=True)
    sums = {ij: np.asarray((rho * a).sum()) for ij, a in A.entries.items()}
    return Samples(A.dim, sums, A.density).matrices(())


def respond(
    medium: PlacedMedium, box: MicroBox, plan: Plan, full: bool, points: Array | None = None
) -> Response:
    """The forward solves on a box: see `Response`. With points, only their light cone is right."""
    solver = TunedBox(medium, box, plan)
    A = solver.samples.map(solver.natural)
    if medium.divergence:
        return _divergence_response(solver, A, points)
    if solver.pattern is not None and not full:
        flux = solver.natural(solver.average(solver.samples[0, 0], points))[None, None]
        return Response(flux, flux / A[0, 0] if plan.attained else None, A, solver.pattern)
    entries = pairs(medium.dim)
    flux = np.zeros((1, len(entries), *box.shape))
    if not (full or plan.attained):
        for k, ij in enumerate(entries):
            if ij in A.entries:
                flux[0, k] = solver.natural(solver.average(solver.samples[ij], points))
        return Response(flux, None, A)
    attained = np.zeros((len(entries), *flux.shape[1:]))
    for k, load in enumerate(entries):
        attained[k, k] = 1.0
        if load in A.entries:
            w = solver.displacement(solver.samples[load], points)
            for i, j in pairs(solver.d):
                attained[entries.index(solver.in_space((i, j))), k] += (
                    1 if i == j else 2
                ) * solver.second(w, i, j)
        flux[0, k] = sum(A[ij] * attained[m, k] for m, ij in enumerate(entries))
    return Response(flux, attained, A)


def _divergence_response(solver: TunedBox, A: Samples, points: Array | None) -> Response:
    dim, shape = A.dim, solver.box.shape
    flux, gradient = np.zeros((2, dim, dim, *shape))
    for k in range(dim):
        gradient[k, k] = 1.0
        columns = [(i, A[axis, k]) for i, axis in enumerate(solver.axes) if A[axis, k].ndim]
        if columns:
            load = reduce(np.add, (solver.staggered(a, i, to_cells=False) for i, a in columns))
            w = solver.displacement(solver.slotted(load), points)
            for i, axis in enumerate(solver.axes):
                gradient[axis, k] += solver.staggered(w, i, to_cells=True)
        for (i, j), a in A.entries.items():
            flux[i, k] += a * gradient[j, k]
            if i != j:
                flux[j, k] += a * gradient[i, k]
    return Response(flux, gradient, A)


def growth(medium: PlacedMedium, box: MicroBox, plan: Plan) -> float:
    """How much larger A:D²u is after the plan's time than after a quarter of it."""
    solver = TunedBox(medium, box, plan)
    start = reduce(np.add, solver.samples.entries.values())
    start = (start - start.mean()) * reduce(np.multiply, _bumps(solver))
    sizes = []
    for steps in (len(solver.weights) // 4, len(solver.weights)):
        last = np.eye(1, steps, steps - 1)[0]
        sizes.append(np.linalg.norm(solver.solve(start, duhamel_forcing(last))))
    return float(np.nan_to_num(sizes[1] / sizes[0], nan=np.inf)) if sizes[0] else 1.0


def _bumps(solver: TunedBox) -> list[Array]:
    phases = open_grid([(r.nodes - r.nodes[0]) / r.period for r in solver.sites])
    return [solver.spread(np.sin(np.pi * t.ravel()) ** 2, k) for k, t in enumerate(phases)]


TUNED = Backend("fe", respond, adjoint_tensor, growth, high_order=True)
