"""Many point sources at once: the scheme of `Run`, with the matrix read once for all of them."""

from collections.abc import Sequence

import numba
import numpy as np
from scipy import sparse

from fe_efa.errors import SimulationError
from fe_efa.problem import Dirichlet, PointSource, WaveProblem
from fe_efa.stencils.simd import load, store
from fe_efa.support.arrays import Array, aligned_zeros
from fe_efa.wave.solver import PAUSE, System
from fe_efa.wave.sources import as_points, point_loads, wavelet

BATCH = 8  # shots at once: one cache line per node


def can_batch(problem: WaveProblem, shots: Sequence[object]) -> bool:
    """Whether nothing but the shots drives the solution, and there is no layer to remember."""
    quiet = all(c.value == 0 for c in problem.conditions.values() if isinstance(c, Dirichlet))
    at_rest = problem.u == problem.v == 0 and not problem.sources
    return (
        quiet and at_rest and not problem.layer and all(isinstance(s, PointSource) for s in shots)
    )


def shoot(problem: WaveProblem, system: System, shots: Sequence[PointSource], steps: int) -> Array:
    """The traces (shots, steps + 1, receivers), on a mesh that this rank holds whole."""
    space, dt, dim = system.space, problem.end / steps, len(system.space.bounds)
    free = np.ones(space.size)
    free[system.boundaries.fixed] = 0.0
    friction = dt / 2 * (0.0 if system.boundaries.damping is None else system.boundaries.damping)
    gain = free / (1 + friction)
    # u^{n+1} = step u^n - keep u^{n-1} + gain dt² f^n
    step = sparse.csr_array(
        sparse.diags_array(gain)
        @ (dt**2 * system.operator.rows() + 2 * sparse.eye_array(space.size))
    )
    keep = gain * (1 - friction)
    loads = sparse.coo_array(point_loads(space, shots, system.medium.density) * (gain * dt**2))
    strengths = (
        np.array([wavelet(source, dt * np.arange(steps)) for source in shots]).T[:, loads.row]
        * loads.data
    )
    strengths[0] *= (
        1 + np.broadcast_to(friction, space.size)[loads.col]
    ) / 2  # Taylor's first step
    probe = space.probe(as_points(problem.receivers, dim, "receiver"), "receiver")
    u, before = aligned_zeros(2 * space.size * BATCH).reshape(2, -1, BATCH)
    starts, columns = step.indptr.astype(np.uint64), step.indices.astype(np.int32)
    traces = np.zeros((steps + 1, probe.shape[0], BATCH))
    for n, strength in enumerate(strengths):
        _update(starts, columns, step.data, keep, u, before)
        before[loads.col, loads.row] += strength
        u, before = before, u
        traces[n + 1] = probe @ u
        if n % PAUSE == 0 and not np.abs(traces[n + 1]).max(initial=0.0) < 1e150:
            raise SimulationError(f"the solution grows without bound at t = {n * dt:.4g}")
    return np.moveaxis(traces, -1, 0)[: len(shots)]


@numba.njit(cache=True)
def _update(
    starts: Array, columns: Array, values: Array, keep: Array, u: Array, before: Array
) -> None:
    """before = matrix @ u - keep before, with BATCH values per node."""
    for row in range(len(keep)):
        total = -keep[row] * load(before, row * BATCH, BATCH)
        for k in range(starts[row], starts[row + 1]):
            total = total + values[k] * load(u, columns[k] * BATCH, BATCH)
        store(before, row * BATCH, total)
