"""The compiled loops for a network of edges on a periodic grid, and for conjugate gradients."""

import numba

from fe_efa.support.arrays import Array
from fe_efa.support.caches import cached_njit


@cached_njit(fastmath=True)
def apply_edges(weights: Array, offsets: Array, u: Array, result: Array) -> float:
    """result = the sum over each node's edges of weight (u - u at the other end); gives u . result.

    u is 3D, and weights[e, i, j, k] belongs to the edge from that node by offsets[e], whose
    entries are -1, 0 or 1.
    """
    planes, rows, count = u.shape
    energy = 0.0
    for i in range(planes):
        for j in range(rows):
            here = u[i, j]
            total = result[i, j]
            total[:] = 0.0
            for e in range(len(offsets)):
                a, b, c = offsets[e]
                ahead = u[(i + a) % planes, (j + b) % rows]
                behind = u[(i - a) % planes, (j - b) % rows]
                outgoing = weights[e, i, j]
                incoming = weights[e, (i - a) % planes, (j - b) % rows]
                _add_inner(
                    total[1:-1],
                    here[1:],
                    outgoing[1:],
                    ahead[1 + c :],
                    incoming[1 - c :],
                    behind[1 - c :],
                )
                for k in range(0, count, max(count - 1, 1)):  # the two ends wrap round
                    total[k] += outgoing[k] * (here[k] - ahead[(k + c) % count])
                    total[k] += incoming[(k - c) % count] * (here[k] - behind[(k - c) % count])
            for k in range(count):
                energy += here[k] * total[k]
    return energy


@numba.njit(inline="always", fastmath=True)
def _add_inner(
    total: Array, here: Array, outgoing: Array, ahead: Array, incoming: Array, behind: Array
) -> None:
    for k in range(len(total)):
        total[k] += outgoing[k] * (here[k] - ahead[k]) + incoming[k] * (here[k] - behind[k])


@cached_njit(fastmath=True)
def dot(a: Array, b: Array) -> float:
    """a . b for flat arrays, in double precision and with no threads to change the order."""
    total = 0.0
    for k in range(len(a)):
        total += a[k] * b[k]
    return total


@cached_njit(fastmath=True)
def combine(target: Array, keep: float, factor: float, values: Array) -> None:
    """target = keep * target + factor * values for flat arrays, in one pass."""
    for k in range(len(target)):
        target[k] = keep * target[k] + factor * values[k]
