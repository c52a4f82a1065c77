"""The compiled product of a periodic grid whose cells couple the vectors at their corners."""

import numpy as np

from fe_efa.support.arrays import Array
from fe_efa.support.caches import cached_njit


@cached_njit(fastmath=True)
def apply_cells(matrices: Array, which: Array, corners: Array, u: Array, out: Array) -> None:
    """out = K u, for vectors (components, n0, n1, n2).

    The cell at a node has the matrix of the number `which`, on the components of one of the nodes
    at the offsets `corners` (corners, 3) after the other.
    """
    components, n0, n1, n2 = u.shape
    size = matrices.shape[1]
    flat = u.reshape(-1)
    total = out.reshape(-1)
    total[:] = 0.0
    rows = np.empty(size, np.int64)
    places = np.empty(size, np.int64)
    values = np.empty(size)
    for i in range(n0):
        for j in range(n1):
            for n in range(size):
                corner = corners[n // components]
                plane = n % components * n0 + (i + corner[0]) % n0
                rows[n] = (plane * n1 + (j + corner[1]) % n1) * n2 + corner[2]
            for k in range(n2):
                for n in range(size):
                    places[n] = rows[n] + k
                if k == n2 - 1:
                    for n in range(size):
                        places[n] -= n2 * corners[n // components, 2]
                for n in range(size):
                    values[n] = flat[places[n]]
                matrix = matrices[which[i, j, k]]
                for m in range(size):
                    force = 0.0
                    for n in range(size):
                        force += matrix[m, n] * values[n]
                    total[places[m]] += force
