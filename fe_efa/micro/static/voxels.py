"""Upper and lower bounds on the homogenized tensor of a diagonal A that is constant in each cell.

Any potential has too much energy, and any divergence-free flux too much complementary energy. The
potential is multilinear, and the flux comes from cell-centred finite volumes. Each is found with
lumped integrals, whose network has edges along the axes only. Its energy is then integrated
exactly, which halves the gap between the bounds at no further solve. The unit of length is a cell.
"""

import itertools
from collections.abc import Iterable

import numpy as np

from fe_efa.micro.static.network import Network, gram, solve_network
from fe_efa.support.arrays import Array


def upper_bound(A: list[Array], kernel: Array | None, accuracy: float) -> tuple[Array, int]:
    """The upper bound for the diagonal entries A, and the number of iterations.

    Any kernel is given at the nodes. The solver may leave a relative error of `accuracy` in the
    energy, which only raises the bound.
    """
    axes = range(len(A))
    network = _network([_around(a, set(axes) - {k}) for k, a in enumerate(A)])
    potentials = solve_network(network, accuracy)
    energy = potentials.energy(kernel)
    share = 1 / A[0].size if kernel is None else kernel
    # Along each axis across a derivative, the exact mass matrix is the lumped one - d^T d / 6.
    for k, a in enumerate(A):
        across = set(axes) - {k}
        rises = potentials.rises(k)
        for count in range(1, len(A)):
            for twisted in itertools.combinations(across, count):
                twists = [_differences(rise, twisted, -1) for rise in rises]
                energy += (-1 / 6) ** count * gram(
                    share * _around(a, across - set(twisted)), twists
                )
    return potentials.tensor(energy, kernel), potentials.iterations


def lower_bound(A: list[Array], kernel: Array | None, accuracy: float) -> tuple[Array, int]:
    """The lower bound for the diagonal entries A, and the number of iterations.

    Any kernel is given at the cell centres. The solver may leave a relative error of `accuracy` in
    the energy; its estimate of that error is subtracted from the bound.
    """
    with np.errstate(divide="ignore"):
        network = _network([2 / (1 / a + 1 / np.roll(a, -1, k)) for k, a in enumerate(A)])
    potentials = solve_network(network, accuracy)
    certain = np.sqrt(1 - potentials.excess)
    energy = potentials.energy(kernel) * np.outer(certain, certain)
    share = 1 / A[0].size if kernel is None else kernel
    # The flux is linear between a cell's two faces, where lumping takes the mean of its squares.
    for k, a in enumerate(A):
        slopes = [_differences(network.weights[k] * rise, [k], 1) for rise in potentials.rises(k)]
        compliance = np.divide(1, a, out=np.zeros(a.shape), where=a > 0)
        energy += gram(share * compliance, slopes) / 6
    return potentials.tensor(energy, kernel), potentials.iterations


def _network(weights: list[Array]) -> Network:
    uniform = np.array([w.mean() for w in weights])
    return Network(np.eye(len(weights), dtype=np.int64), np.array(weights), uniform)


def _around(values: Array, axes: Iterable[int]) -> Array:
    """The means of cell values over the cells that meet at each face or edge across those axes."""
    for axis in axes:
        values = (values + np.roll(values, 1, axis)) / 2
    return values


def _differences(values: Array, axes: Iterable[int], shift: int) -> Array:
    for axis in axes:
        values = values - np.roll(values, shift, axis)
    return values
