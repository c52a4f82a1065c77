"""The elastic energy of each cell of a static box, as an element matrix.

The matrix acts on the periodic displacements of the cell's corners, followed by the mean strain. A
cell of one material has a constant pressure, so that nearly incompressible ones do not lock.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from fe_efa.equations.elastic import dimension_of, strain_matrix
from fe_efa.equations.samples import Samples
from fe_efa.micro.static.simplices import Simplices, scaled_gradients
from fe_efa.support.arrays import Array, at_indices

_AT_ONCE = 2**20  # matrix entries per chunk, so that the temporaries stay in the cache
_ONE_MATERIAL = 1.2  # the ratio of bulk moduli up to which a cell counts as one material


@dataclass(frozen=True)
class Elements:
    """The distinct element matrices of a periodic grid of cells, each in three blocks."""

    which: Array  # for each cell, the number of its matrix
    stiffness: Array  # (distinct, corners d, corners d)
    coupling: Array  # (distinct, corners d, m)
    mean: Array  # (distinct, m, m)
    centre: Array  # (m, corners d): from the displacements to the strain in a cell's middle
    uniform: Array  # the stiffness of a cell of the mean medium

    @classmethod
    def empty(cls, which: Array, to_space: Array, mean: Array) -> "Elements":
        """Elements whose matrices are still to be filled in, for a medium with that mean stiffness.

        `to_space` (axes, d) maps gradients on the grid to gradients in space.
        """
        size = 2**which.ndim * to_space.shape[1]
        count = int(which.max()) + 1
        m = len(mean)
        points = _gauss_strains(to_space)
        whole = _matrices(np.broadcast_to(mean, (1, len(points), m, m)), points[None])
        return cls(
            which,
            stiffness=np.empty((count, size, size)),
            coupling=np.empty((count, size, m)),
            mean=np.empty((count, m, m)),
            centre=points.sum(axis=0)[:, :size] / math.sqrt(len(points)),
            uniform=whole[0, :size, :size],
        )

    def fill(self, numbers: Array, matrices: Array) -> None:
        """Store whole element matrices under the given numbers."""
        size = self.stiffness.shape[1]
        self.stiffness[numbers] = matrices[:, :size, :size]
        self.coupling[numbers] = matrices[:, :size, size:]
        self.mean[numbers] = matrices[:, size:, size:]

    def chunks(self, numbers: Array) -> list[Array]:
        """The numbers in chunks that are small enough for their matrices to fit in the cache."""
        return np.array_split(numbers, 1 + len(numbers) * self.stiffness[0].size // _AT_ONCE)


def corner_offsets(axes: int) -> Array:
    """The offsets (corners, axes) of a cell's corners from its first corner."""
    return np.array(list(itertools.product((0, 1), repeat=axes)), dtype=np.int64)


def of_voxels(C: Samples, shape: tuple[int, ...], to_space: Array) -> Elements:
    """Multilinear elements on a grid of that shape, with one material in each cell.

    `to_space` (axes, d) maps gradients on the grid to gradients in space.
    """
    first, which = _distinct([C], shape, np.arange(0))
    elements = Elements.empty(which, to_space, C.map(np.mean).matrices(()))
    points = _gauss_strains(to_space)
    for numbers in elements.chunks(np.arange(len(first))):
        own = _at(C, shape, first[numbers])[:, None]
        elements.fill(numbers, _matrices(own, points[None]))
    return elements


def of_simplices(kinds: list[Simplices], C: list[Samples], to_space: Array) -> Elements:
    """Linear elements on the simplices, where those of kinds[n] have the stiffness C[n]."""
    shape = kinds[0].volumes.shape
    first, which = _distinct(C, shape, np.concatenate([kind.bent for kind in kinds]))
    elements = Elements.empty(which, to_space, C[0].map(np.mean).matrices(()))
    for numbers in elements.chunks(np.arange(len(first))):
        cells = first[numbers]
        media = np.stack([_at(own, shape, cells) for own in C], axis=1)
        strains = np.stack([_simplex_strains(kind, cells, to_space) for kind in kinds], axis=1)
        elements.fill(numbers, _matrices(media, strains))
    return elements


def _distinct(media: list[Samples], shape: tuple[int, ...], bent: Array) -> tuple[Array, Array]:
    """The first cell of each set of equal cells, and the number of each cell's set.

    Each of the `bent` cells is a set of its own.
    """
    arrays = {id(entry): entry for medium in media for entry in medium.entries.values()}
    key = np.zeros(shape)
    for k, entry in enumerate(arrays.values()):  # unrelated weights, so that no two sums agree
        key += math.sqrt(k + math.pi) * entry
    key.flat[bent] = -np.abs(key).max() * (2 + bent)
    _, first, which = np.unique(key, return_index=True, return_inverse=True)
    return first, which.reshape(shape)


def _at(C: Samples, shape: tuple[int, ...], cells: Array) -> Array:
    """The matrices of C in the cells with the given flat indices."""
    return C.map(lambda entry: at_indices(entry, shape, cells)).matrices(cells.shape)


def _strains(gradients: Array, root: Array) -> Array:
    """The map (..., m, corners d + m) to a point's strain, times the root of its share of a cell.

    The gradients (..., corners, d) of the corners' functions have that factor already.
    """
    N = np.moveaxis(strain_matrix(gradients), -3, -2)
    of_corners = N.reshape(*N.shape[:-2], -1)
    return np.concatenate([of_corners, root[..., None, None] * np.eye(N.shape[-3])], axis=-1)


def _gauss_strains(to_space: Array) -> Array:
    """The `_strains` of a multilinear element at its Gauss points."""
    corners = corner_offsets(len(to_space))
    points = 0.5 + (corners - 0.5) / math.sqrt(3)
    factors = np.where(corners, points[:, None], 1 - points[:, None])
    gradients = factors.prod(axis=-1, keepdims=True) / factors * (2 * corners - 1)
    root = np.full(len(points), len(points) ** -0.5)
    return _strains(root[0] * gradients @ to_space, root)


def _simplex_strains(kind: Simplices, cells: Array, to_space: Array) -> Array:
    """The `_strains` of the simplices of one kind in the given cells."""
    axes = len(to_space)
    edges = np.tile(np.diff(kind.corners, axis=0).astype(float), (len(cells), 1, 1))
    is_bent = np.isin(cells, kind.bent)
    edges[is_bent] = kind.bent_edges[np.searchsorted(kind.bent, cells[is_bent])]
    own, root = scaled_gradients(edges)
    gradients = np.zeros((len(cells), 2**axes, axes))
    gradients[:, kind.corners @ 2 ** np.arange(axes)[::-1]] = own
    return _strains(gradients @ to_space, np.abs(root))


def _matrices(C: Array, strains: Array) -> Array:
    """The element matrices for stiffnesses C (cells, points or 1, m, m) and the points' `_strains`.

    The part of the energy that goes with the bulk modulus uses the cell's mean change of volume.
    """
    m, size = strains.shape[-2:]
    volume = 1.0 * (np.arange(m) < dimension_of(m))
    is_solid = C[..., 0, 0] > 0
    solid = np.where(is_solid[..., None, None], C, np.eye(m))
    bulk = is_solid / (np.linalg.solve(solid, volume) @ volume)
    least = bulk.min(axis=1)
    shared = np.where(bulk.max(axis=1) < _ONE_MATERIAL * least, least, 0.0)[:, None, None]

    stresses = (C - shared[..., None] * np.outer(volume, volume)) @ strains
    stacked = strains.reshape(len(strains), -1, size)
    roots = strains[..., -1, -1]
    change = np.einsum("cp,cpn->cn", roots, volume @ strains)[:, None]
    change /= np.maximum(np.linalg.norm(roots, axis=1), 1e-300)[:, None, None]
    return stacked.mT @ stresses.reshape(len(C), -1, size) + shared * (change.mT @ change)
