"""A periodic network of conductances, and its potentials under unit mean gradients.

Every discretisation of div(A grad u) on a static box is such a network. Conjugate gradients solve
it, preconditioned with the uniform network, which the FFT inverts. The unit of length is a cell.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import fft

from fe_efa.jit.vectors import sums_of_products
from fe_efa.micro.static.conjugate_gradients import ConjugateGradients, Minimum
from fe_efa.micro.static.edge_product import edge_product
from fe_efa.support.arrays import Array, open_grid


def ahead(values: Array, offset: Sequence[int] | Array) -> Array:
    """At each node of a periodic grid, the value at the node that lies the offset further."""
    return np.roll(values, [-k for k in offset], axis=range(len(offset)))


def gram(weights: Array, fields: Sequence[Array]) -> Array:
    """The symmetric matrix of the sums of weights * fields[i] * fields[j] over the grid."""
    count = len(fields)
    products = tuple((count, max(i, j), min(i, j)) for i in range(count) for j in range(count))
    sums = np.empty((count, count))
    sums_of_products(sums, [values.ravel() for values in (*fields, weights)], products)(0)
    return sums


@dataclass(frozen=True)
class Network:
    """Conductances on the edges from every node to the nodes that lie some offsets further."""

    offsets: Array  # (edges, axes); those along the axes come first
    weights: Array  # (edges, *shape)
    uniform: Array  # (edges,): the weights of a uniform medium like this one


@dataclass(frozen=True)
class Potentials:
    """For each axis, the periodic part of the potential that rises along it by one per cell."""

    network: Network
    periodic: list[Array]
    iterations: int  # the most that any potential took
    excess: Array  # the estimated relative error of each potential's energy

    def rises(self, edge: int) -> list[Array]:
        """The difference of each potential along the edges with offset number `edge`."""
        offset = self.network.offsets[edge]
        return [ahead(u, offset) - u + offset[k] for k, u in enumerate(self.periodic)]

    def energy(self, kernel: Array | None) -> Array:
        """The matrix of the potentials' mean energy products, under any kernel at the nodes."""
        total = np.zeros((len(self.periodic),) * 2)
        for edge, weights in enumerate(self.network.weights):
            total += gram(weights * self._on_edges(kernel, edge), self.rises(edge))
        return total

    def tensor(self, energy: Array, kernel: Array | None) -> Array:
        """The effective tensor G⁻ᵀ energy G⁻¹, with G the mean gradients under the kernel."""
        if kernel is None:
            return energy
        axes = range(len(self.periodic))
        G = [[(self._on_edges(kernel, k) * rise).sum() for rise in self.rises(k)] for k in axes]
        inverse = np.linalg.inv(G)
        return inverse.T @ energy @ inverse

    def _on_edges(self, kernel: Array | None, edge: int) -> Array | float:
        if kernel is None:
            return 1 / self.periodic[0].size
        return (kernel + ahead(kernel, self.network.offsets[edge])) / 2


def solve_network(network: Network, accuracy: float) -> Potentials:
    """The network's potentials, with a relative error in energy of about `accuracy` at most."""
    product = partial(edge_product, network.weights, network.offsets)
    solver = ConjugateGradients(network.weights[0].size, product, _preconditioner(network))
    axes = range(network.offsets.shape[1])
    minima = [_potential(network, solver, axis, accuracy) for axis in axes]
    return Potentials(
        network,
        [minimum.u.reshape(network.weights.shape[1:]) for minimum in minima],
        max(minimum.iterations for minimum in minima),
        np.array([minimum.excess for minimum in minima]),
    )


def _preconditioner(network: Network) -> Callable[[Array], Array]:
    """The inverse of the uniform network. Single precision is enough, and twice as fast."""
    shape = network.weights.shape[1:]
    frequencies = open_grid([*map(fft.fftfreq, shape[:-1]), fft.rfftfreq(shape[-1])])
    symbol = np.zeros(np.broadcast_shapes(*(f.shape for f in frequencies)))
    for weight, offset in zip(network.uniform, network.offsets):
        phase = sum(k * f for k, f in zip(offset, frequencies) if k)
        symbol += 4 * weight * np.sin(np.pi * phase) ** 2
    symbol.flat[0] = np.inf  # constants are left out
    inverse = (1 / symbol).astype(np.float32)

    def precondition(residual: Array) -> Array:
        spectrum = fft.rfftn(residual.reshape(shape).astype(np.float32))
        spectrum *= inverse
        return fft.irfftn(spectrum, shape, overwrite_x=True).ravel()

    return precondition


def _potential(network: Network, solver: ConjugateGradients, axis: int, accuracy: float) -> Minimum:
    """The periodic part of the potential that rises by one per cell along the axis."""
    shape = network.weights.shape[1:]
    rises = network.offsets[:, axis]
    residual = np.zeros(math.prod(shape))
    energy = 0.0
    for rise, w, offset in zip(rises, network.weights, network.offsets):
        if rise:
            residual += rise * (w - ahead(w, -offset)).ravel()
            energy += w.sum()
    uniform_energy = (rises**2 * network.uniform).sum() * residual.size
    return solver.minimise(residual, energy, uniform_energy, accuracy)
