"""The compiled product with the stiffness matrix of a periodic grid of elements."""

from functools import cache

import numpy as np

from fe_efa.jit.language import KernelBuilder, Routine, total
from fe_efa.jit.program import Operation
from fe_efa.micro.static.elements import corner_offsets
from fe_efa.support.arrays import Array


def cell_product(matrices: Array, which: Array, u: Array, out: Array) -> Operation:
    """The operation out = K u, for flat vectors in the order (components, *which.shape).

    The cell whose first corner is a node has the symmetric element matrix matrices[which[node]].
    Its rows count through the corners of `corner_offsets`, and within each through the components.
    """
    planes, rows, columns = (1,) * (3 - which.ndim) + which.shape
    add_product = _add_cell_product(which.ndim, matrices.shape[1] // 2**which.ndim).bind(
        matrices=matrices,
        which=np.ascontiguousarray(which, np.int64),
        u=u,
        out=out,
        planes=planes,
        rows=rows,
        columns=columns,
    )

    def product(step: int) -> None:
        out.fill(0.0)
        add_product(step)

    return product


@cache
def _add_cell_product(axes: int, components: int) -> Routine:
    corners = np.pad(corner_offsets(axes), [(0, 0), (3 - axes, 0)]).tolist()
    size = len(corners) * components
    # One vector holds all forces on a cell.
    k = KernelBuilder("add_cell_product", np.dtype(float), lanes=size)
    planes, rows, columns = (k.integer(name) for name in ("planes", "rows", "columns"))
    forces = k.scratch(1)
    with k.loop(planes) as i, k.loop(rows) as j, k.loop(columns) as n:
        nodes = [
            (i.wrapped(a, planes) * rows + j.wrapped(b, rows)) * columns + n.wrapped(c, columns)
            for a, b, c in corners
        ]
        places = [node + m * planes * rows * columns for node in nodes for m in range(components)]
        matrix = k.array("matrices") + k.array("which", np.dtype(np.int64)).one(nodes[0]) * size**2
        forces[0] = total(matrix[m * size] * k.array("u").one(at) for m, at in enumerate(places))
        for m, at in enumerate(places):
            k.array("out").add_one(at, forces + m)
    return k.compile()
