"""Many point sources at once: the scheme of `Run`, with the matrix read once for all of them."""

from collections.abc import Sequence
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic
from scipy import sparse

from fe_efa.arrays import Array, aligned_zeros
from fe_efa.errors import SimulationError
from fe_efa.problem import Dirichlet, PointSource, WaveProblem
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
    starts, columns = step.indptr.astype(np.int64), step.indices.astype(np.int32)
    traces = np.zeros((steps + 1, probe.shape[0], BATCH))
    for n, strength in enumerate(strengths):
        _update(starts, columns, step.data, keep, u, before)
        before[loads.col, loads.row] += strength
        u, before = before, u
        traces[n + 1] = probe @ u
        if n % PAUSE == 0 and not np.abs(traces[n + 1]).max(initial=0.0) < 1e150:
            raise SimulationError(f"the solution grows without bound at t = {n * dt:.4g}")
    return np.moveaxis(traces, -1, 0)[: len(shots)]


@intrinsic
def _row(
    context: Any, starts: Any, columns: Any, values: Any, u: Any, out: Any, factor: Any, row: Any
) -> Any:
    """out[row] = factor out[row] + sum of values[k] u[columns[k]], with BATCH values per node.

    Written as LLVM vectors: left alone, the compiler vectorises over k with gathers, several times
    slower.
    """
    vector = ir.VectorType(ir.DoubleType(), BATCH)

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> None:
        pointers = (
            context.make_array(kind)(context, builder, array).data
            for kind, array in zip(signature.args[:5], given)
        )
        (starts, columns, values, u, out), (factor, row) = pointers, given[5:7]

        def at(array: Any, node: Any) -> Any:
            return builder.bitcast(
                builder.gep(array, [builder.mul(node, node.type(BATCH))]), vector.as_pointer()
            )

        def times(scalar: Any, pointer: Any) -> Any:
            first = builder.insert_element(vector(ir.Undefined), scalar, ir.IntType(32)(0))
            spread = builder.shuffle_vector(
                first, first, ir.VectorType(ir.IntType(32), BATCH)(None)
            )
            return builder.fmul(spread, builder.load(pointer, align=8), flags=["contract"])

        total = cgutils.alloca_once_value(builder, times(factor, at(out, row)))
        first, last = (
            builder.load(builder.gep(starts, [builder.add(row, row.type(k))])) for k in (0, 1)
        )
        with cgutils.for_range(builder, last, start=first) as loop:
            value, column = (
                builder.load(builder.gep(array, [loop.index])) for array in (values, columns)
            )
            term = times(value, at(u, builder.sext(column, row.type)))
            builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)
        builder.store(builder.load(total), at(out, row), align=8)

    return numba.void(starts, columns, values, u, out, factor, row), generate


@numba.njit(cache=True)
def _update(
    starts: Array, columns: Array, values: Array, keep: Array, u: Array, before: Array
) -> None:
    """before = matrix @ u - keep before."""
    for row in range(len(keep)):
        _row(starts, columns, values, u, before, -keep[row], row)
