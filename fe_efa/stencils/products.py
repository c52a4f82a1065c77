"""A sparse matrix times several vectors at once, which reads the matrix only once for all."""

from collections.abc import Callable
from functools import cache

import numba
import numpy as np
from scipy import sparse

from fe_efa.stencils.simd import load, store
from fe_efa.support.arrays import Array


def leapfrog_update(matrix: sparse.csr_array, width: int) -> Callable[[Array, Array, float], None]:
    """A function (u, before, factor) that sets before = 2 u - before + factor * matrix @ u.

    Both arrays are contiguous, and hold `width` values for each row of the matrix.
    """
    starts = matrix.indptr.astype(np.uint64)  # unsigned indices need no test for wrap-around
    columns = matrix.indices.astype(np.int32)
    kernel = _kernel(width)
    return lambda u, before, factor: kernel(starts, columns, matrix.data, u, before, factor)


@cache
def _kernel(width: int) -> Callable[..., None]:
    @numba.njit(cache=True)
    def update(
        starts: Array, columns: Array, values: Array, u: Array, before: Array, factor: float
    ) -> None:
        for row in range(len(starts) - 1):
            here = load(u, row * width, width)
            total = 0.0 * here
            for k in range(starts[row], starts[row + 1]):
                total = total + values[k] * load(u, columns[k] * width, width)
            inertia = 2.0 * here - load(before, row * width, width)
            store(before, row * width, inertia + factor * total)

    return update
