"""The displacements of a periodic grid of elastic cells, under each unit mean strain."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import fft

from fe_efa.micro.static.cell_product import cell_product
from fe_efa.micro.static.conjugate_gradients import ConjugateGradients
from fe_efa.micro.static.elements import Elements, corner_offsets
from fe_efa.micro.static.network import ahead
from fe_efa.support.arrays import Array, cofactors, open_grid


@dataclass(frozen=True)
class Displacements:
    """The periodic parts (strains, d, *shape) of the displacements under the unit mean strains."""

    elements: Elements
    periodic: Array
    iterations: int  # the most that any unit strain took

    def _at_corners(self, cells: Array) -> Array:
        """The periodic displacements (cells, corners d, strains) at the corners of some cells."""
        shape = self.elements.which.shape
        index = np.array(np.unravel_index(cells, shape))[..., None]
        nodes = np.ravel_multi_index(
            tuple(index + corner_offsets(len(shape)).T[:, None]), shape, "wrap"
        )
        values = self.periodic.reshape(*self.periodic.shape[:2], -1)[:, :, nodes]
        return values.transpose(2, 3, 1, 0).reshape(len(cells), -1, len(values))

    def strains(self) -> Array:
        """The strains (m, strains, *shape) at the cell centres, under each unit mean strain."""
        which = self.elements.which
        m = len(self.periodic)
        strains = np.empty((which.size, m, m))
        for cells in self.elements.chunks(np.arange(which.size)):
            strains[cells] = np.eye(m) + self.elements.centre @ self._at_corners(cells)
        return np.moveaxis(strains, 0, -1).reshape(m, m, *which.shape)

    def tensor(self, kernel: Array | None) -> Array:
        """The effective tensor G⁻ᵀ E G⁻¹, from the mean energies E and the mean strains G.

        The means are weighted by the kernel in the cells, if there is one.
        """
        elements = self.elements
        which = elements.which.ravel()
        weights = np.full(which.size, 1 / which.size) if kernel is None else kernel.ravel()
        m = len(self.periodic)
        energy = np.zeros((m, m))
        mean_strain = np.eye(m)
        for cells in elements.chunks(np.flatnonzero(weights)):
            u = self._at_corners(cells)
            own = which[cells]
            mixed = u.mT @ (elements.stiffness[own] @ u / 2 + elements.coupling[own])
            energy += np.tensordot(weights[cells], elements.mean[own] + mixed + mixed.mT, 1)
            mean_strain += elements.centre @ np.tensordot(weights[cells], u, 1)
        inverse = np.linalg.inv(mean_strain)
        return inverse.T @ energy @ inverse


def solve_elements(elements: Elements, accuracy: float) -> Displacements:
    """The elements' displacements, with a relative error in energy of about `accuracy` at most."""
    which = elements.which
    corners = corner_offsets(which.ndim)
    shape = (elements.stiffness.shape[1] // len(corners), *which.shape)
    product = partial(cell_product, elements.stiffness, which)
    solver = ConjugateGradients(math.prod(shape), product, _preconditioner(elements.uniform, shape))

    # In the eigenvectors of the mean medium, shear is not measured against a far larger bulk.
    energies, loads = np.linalg.eigh(np.tensordot(np.bincount(which.ravel()), elements.mean, 1))
    minima = []
    for energy, load in zip(energies, loads.T):
        forces = (elements.coupling @ load).T.reshape(len(corners), shape[0], -1)
        residual = np.zeros(shape)
        for corner, force in zip(corners, forces):
            residual -= ahead(force[:, which], [0, *-corner])
        minima.append(solver.minimise(residual.ravel(), energy, energy, accuracy))
    periodic = (loads @ np.array([minimum.u for minimum in minima])).reshape(-1, *shape)
    return Displacements(elements, periodic, max(minimum.iterations for minimum in minima))


def _preconditioner(uniform: Array, shape: tuple[int, ...]) -> Callable[[Array], Array]:
    """The inverse stiffness of a grid of cells with the `uniform` matrix, on that shape."""
    dim, *grid = shape
    corners = corner_offsets(len(grid))
    frequencies = open_grid([*map(fft.fftfreq, grid[:-1]), fft.rfftfreq(grid[-1])])
    blocks = uniform.reshape(len(corners), dim, len(corners), dim).swapaxes(1, 2)
    separations = corners[None] - corners[:, None]
    symbol = np.zeros((*np.broadcast_shapes(*(f.shape for f in frequencies)), dim, dim))
    for separation in np.unique(separations.reshape(-1, len(grid)), axis=0):
        # The cell is its own mirror image through its middle, so the symbol is real.
        phase = np.asarray(sum(k * f for k, f in zip(separation, frequencies)))
        block = blocks[(separations == separation).all(axis=-1)].sum(axis=0)
        symbol -= 2 * np.sin(np.pi * phase)[..., None, None] ** 2 * block
    inverse = inverted_symbol(symbol)
    axes = tuple(range(1, len(shape)))

    def precondition(residual: Array) -> Array:
        spectrum = fft.rfftn(residual.reshape(shape), axes=axes)
        solved = np.einsum("ij...,j...->i...", inverse, spectrum)
        return fft.irfftn(solved, grid, axes, overwrite_x=True).ravel()

    return precondition


def inverted_symbol(symbol: Array) -> Array:
    """The inverses (d, d, ...) of symmetric matrices (..., d, d), or zero for singular ones."""
    adjugate = cofactors(symbol)
    determinant = (adjugate[..., 0, :] * symbol[..., 0, :]).sum(axis=-1)
    inverse = adjugate / np.where(determinant > 0, determinant, np.inf)[..., None, None]
    return np.ascontiguousarray(np.moveaxis(inverse, (-2, -1), (0, 1)))
