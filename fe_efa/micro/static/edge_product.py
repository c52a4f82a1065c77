"""The compiled product with the matrix of a network of conductances on a periodic grid."""

import itertools
from collections.abc import Callable
from functools import cache

import numpy as np

from fe_efa.jit.language import KernelBuilder, Pointer, Routine, Value, total
from fe_efa.jit.machine import lanes_of
from fe_efa.jit.program import Operation
from fe_efa.support.arrays import Array

_DOUBLE = np.dtype(float)


def edge_product(weights: Array, offsets: Array, u: Array, out: Array) -> Operation:
    """The operation out = K u: at each node, the sum over its edges of w (u - u at the other end).

    weights[e] (*shape) holds w for the edge from each node to the node that lies offsets[e] (axes,)
    further. The entries of the offsets are -1, 0 or 1, and the vectors u and out are flat.
    """
    missing_axes = 3 - offsets.shape[1]
    planes, rows, columns = (1,) * missing_axes + weights.shape[1:]
    offsets_in_3d = tuple((0,) * missing_axes + tuple(offset) for offset in offsets.tolist())
    return _edge_product(offsets_in_3d).bind(
        weights=np.ascontiguousarray(weights),
        u=u,
        out=out,
        planes=planes,
        rows=rows,
        columns=columns,
    )


@cache
def _edge_product(offsets: tuple[tuple[int, ...], ...]) -> Routine:
    k = KernelBuilder("edge_product", _DOUBLE, lanes_of(_DOUBLE))
    planes, rows, columns = (k.integer(name) for name in ("planes", "rows", "columns"))
    u = k.array("u")
    with k.loop(planes) as i, k.loop(rows) as j:

        def row(a: int, b: int) -> Value:
            """The first node of the row that lies a planes and b rows further."""
            return (i.wrapped(a, planes) * rows + j.wrapped(b, rows)) * columns

        # Each edge of a node, as the rows of its weight and of its other end, and their shifts.
        edges = []
        for e, (a, b, c) in enumerate(offsets):
            weights = k.array("weights") + e * planes * rows * columns
            edges.append((weights + row(0, 0), 0, u + row(a, b), c))
            edges.append((weights + row(-a, -b), -c, u + row(-a, -b), -c))
        here = u + row(0, 0)
        out = k.array("out") + row(0, 0)

        def product(read: Callable[[Pointer, int], Value]) -> Value:
            own = read(here, 0)
            currents = [read(w, s) * (own - read(other, t)) for w, s, other, t in edges]
            return total(ahead + behind for ahead, behind in itertools.batched(currents, 2))

        def at_one_node(n: Value) -> None:
            out.set_one(n, product(lambda line, shift: line.one(n.wrapped(shift, columns))))

        last_vector = columns - 1 - k.lanes
        with k.when(last_vector < 1), k.loop(columns) as n:
            at_one_node(n)
        with k.when(last_vector >= 1):
            # Only the two ends of a row wrap round. The last vector may overlap the one before.
            with k.loop(columns - 1, start=1, step=k.lanes) as n:
                first = n.at_most(last_vector)
                out[first] = product(lambda line, shift: line[first + shift])
            with k.loop(2) as end:
                at_one_node(end * (columns - 1))
    return k.compile()
