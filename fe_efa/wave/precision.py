"""Whether a problem's units suit single precision, whose numbers end near 1e-38 and 3e38."""

from mpi4py import MPI

import numpy as np

from fe_efa.errors import InputError
from fe_efa.space.discretisation import Discretisation, MeshMedium

_RANGE = 1e30  # the largest coefficient, or reciprocal of one, that leaves room for products
_FAINTEST = 1e-30  # the smallest value whose rounding errors are not flushed to zero


def faintest_solution(space: Discretisation, medium: MeshMedium, dtype: np.dtype) -> float:
    """The smallest amplitude at which a solution keeps its digits in `dtype`. Collective.

    Raises if the coefficients of the operator are themselves beyond the range of `dtype`.
    """
    if dtype == np.float64:
        return 0.0
    nodal = medium.nodal.samples
    A, density = (
        space.comm.allreduce(float(np.max(values, initial=0.0)), MPI.MAX)
        for values in (nodal[0, 0], nodal.density)
    )
    h = np.float64(space.spacing)
    dim = len(space.bounds)
    # The sizes of the intermediate results in L u, relative to u.
    factors = np.array([1 / h**2, A / h, A * h ** (dim - 2), A / density / h**2])
    coefficients = np.append(factors, [A, 1 / density, 1 / density / h**dim])
    worst = coefficients[np.argmax(np.abs(np.log(coefficients)))]
    if not 1 / _RANGE < worst < _RANGE:
        raise InputError(
            f"in these units a coefficient of the operator is {worst:.0e}, beyond the range of "
            'wave.precision = "single": use "double", or other units'
        )
    return _FAINTEST / min(factors.min(), 1.0)
