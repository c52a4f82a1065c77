"""Linear elements on a grid whose nodes have been moved onto the medium's interfaces.

Each cell is cut into the simplices that lead from its first corner to its last, one axis at a
time. Of every edge that an interface crosses, the nearer end moves onto it. Each simplex then holds
one material, which gives second order, and the mesh is still a network on the grid.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fe_efa.analysis.sampled.jumps import BISECTIONS, FAINTEST, bisect, material_indicator
from fe_efa.equations.samples import Samples
from fe_efa.micro.static.network import Network, ahead
from fe_efa.micro.static.solid import Links
from fe_efa.micro.static.static_box import StaticBox
from fe_efa.model.media.placed import PlacedMedium
from fe_efa.support.arrays import Array, cofactors

# A simplex with all its corners on an interface may be flat. It counts as having this share of the
# usual volume at least, which ties its corners together without slowing the solver much.
_FLATTEST = 0.05
_TIE = 3e-4  # a bias that breaks the ties of symmetric media, so that rounding does not
_WINDOW_BISECTIONS = 13  # windows are large, and not exact in any case


@dataclass(frozen=True)
class Simplices:
    """The simplices of one kind, of which each cell has one: those with the same order of axes."""

    corners: Array  # (axes + 1, axes): their offsets from the cell's first node
    bent: Array  # the numbers of the cells in which a corner has moved
    bent_edges: (
        Array  # (bent, axes, axes): in those cells, the vectors from each corner to the next
    )
    samples: Samples  # the medium in each simplex
    volumes: Array  # as fractions of a cell's volume

    def masked(self, kept: Array) -> "Simplices":
        """The simplices with voids in the cells that are not kept."""
        return replace(self, samples=self.samples.masked(kept))


def fit_simplices(medium: PlacedMedium, box: StaticBox) -> list[Simplices]:
    """The box's simplices of each kind, fitted to the interfaces. The unit of length is a cell."""
    dim = len(box.shape)
    moves = np.zeros((dim, *box.shape))
    if not box.on_pixels:
        moves = _moves(medium, box)
    kinds = []
    for order in itertools.permutations(np.eye(dim, dtype=np.int64)):
        corners = np.cumsum([np.zeros(dim, dtype=np.int64), *order], axis=0)
        moved = np.array([ahead(moves, [0, *corner]) for corner in corners])
        middle = corners.mean(axis=0).reshape(-1, *(1,) * dim)
        centroids = box.points(np.indices(box.shape) + middle + moved.mean(axis=0))
        samples = medium.sample(medium.embed(list(centroids)))
        bent = np.flatnonzero(moved.any(axis=(0, 1)))
        positions = corners + np.moveaxis(moved.reshape(dim + 1, dim, -1)[..., bent], -1, 0)
        edges = np.diff(positions, axis=1)
        volumes = np.full(box.shape, 1 / math.factorial(dim))
        volumes.flat[bent] *= np.linalg.det(edges) * np.linalg.det(order)
        kinds.append(Simplices(corners, bent, edges, samples, volumes))
    return kinds


def edge_offsets(dim: int) -> Array:
    """The offsets (edges, dim) of the simplices' edges; those along the axes come first."""
    offsets = sorted(itertools.product((1, 0), repeat=dim), key=sum)
    return np.array(offsets[1:], dtype=np.int64)


def phase_links(kinds: list[Simplices], void: bool) -> Links:
    """The edges of all void simplices if `void` is true, or else of all solid simplices."""
    shape = kinds[0].volumes.shape
    links = {tuple(offset): np.zeros(shape, dtype=bool) for offset in edge_offsets(len(shape))}
    for kind in kinds:
        in_phase = np.broadcast_to(kind.samples.void == void, shape)
        for start, end in itertools.combinations(kind.corners, 2):
            links[tuple(end - start)] |= ahead(in_phase, -start)
    return links


def assemble(kinds: list[Simplices], conductivities: list[Samples], to_cells: Array) -> Network:
    """The network of all simplices, where those of kinds[n] have conductivities[n].

    `to_cells` maps vectors in space to vectors on the grid.
    """
    shape = kinds[0].volumes.shape
    offsets = edge_offsets(len(shape))
    number = {tuple(offset): k for k, offset in enumerate(offsets)}
    weights = np.zeros((len(offsets), *shape))
    uniform = np.zeros(len(offsets))
    typical = conductivities[0].map(np.mean)
    for kind, A in zip(kinds, conductivities):
        on_grid = A.map(lambda entry: np.broadcast_to(entry, shape))
        in_bent = on_grid.map(lambda entry: entry.flat[kind.bent])  # noqa: B023
        straight = scaled_gradients(np.diff(kind.corners, axis=0).astype(float))[0] @ to_cells
        bent = scaled_gradients(kind.bent_edges)[0] @ to_cells
        for (p, start), (q, end) in itertools.combinations(enumerate(kind.corners), 2):
            edge = np.array(-_product(on_grid, straight[p], straight[q]))
            edge.flat[kind.bent] = -_product(in_bent, bent[:, p].T, bent[:, q].T)
            weights[number[tuple(end - start)]] += ahead(edge, -start)
            uniform[number[tuple(end - start)]] -= _product(typical, straight[p], straight[q])
    return Network(offsets, weights, uniform)


def _moves(medium: PlacedMedium, box: StaticBox) -> Array:
    """For each node, the shortest move (axes, *shape) along a crossed edge onto the interface."""
    moves = np.zeros((len(box.shape), *box.shape))
    shortest = np.full(box.shape, np.inf)
    for offset, first, fraction in _crossings(medium, box):
        nearer_end = fraction > 0.5 + _TIE
        for end in (0, 1):
            crossed = nearer_end == end
            nodes = (first[:, crossed] + end * offset[:, None]) % np.reshape(box.shape, (-1, 1))
            way = fraction[crossed] - end
            distance = np.abs(way) * np.linalg.norm(box.matrix @ offset)
            shorter = distance < (1 - _TIE) * shortest[*nodes]
            shortest[*nodes[:, shorter]] = distance[shorter]
            moves[:, *nodes[:, shorter]] = offset[:, None] * way[shorter]
    return moves


def _crossings(medium: PlacedMedium, box: StaticBox) -> Iterator[tuple[Array, Array, Array]]:
    """For each offset, the edges that an interface crosses.

    Yields the offset, the edges' first nodes (axes, n), and how far along them the crossings lie.
    """
    offsets = edge_offsets(len(box.shape))
    indicator = material_indicator(medium, box.points(np.indices([n + 1 for n in box.shape])))
    before, *after = (
        indicator[*(slice(k, k + n) for k, n in zip(offset, box.shape))]
        for offset in (0 * offsets[0], *offsets)
    )
    changing = np.argwhere([np.abs(ends - before) > FAINTEST for ends in after])
    kind = changing[:, 0]
    first = changing[:, 1:].T
    index, fraction = bisect(
        partial(material_indicator, medium),
        box.points(first),
        box.matrix @ offsets[kind].T,
        indicator[*first],
        indicator[*(first + offsets[kind].T)],
        _WINDOW_BISECTIONS if box.kernel else BISECTIONS,
    )
    for number, offset in enumerate(offsets):
        own = kind[index] == number
        yield offset, first[:, index[own]], fraction[own]


def scaled_gradients(edges: Array) -> tuple[Array, Array]:
    """The gradients (..., corners, axes) of the basis functions times sqrt(volume), and that root.

    `edges` (..., axes, axes) holds the vectors from each corner of a simplex to the next.
    """
    dim = edges.shape[-1]
    rows = cofactors(edges)
    determinant = (rows[..., 0, :] * edges[..., 0, :]).sum(axis=-1)
    padded = np.pad(rows, [*[(0, 0)] * (edges.ndim - 2), (1, 1), (0, 0)])
    scale = np.sqrt(math.factorial(dim) * np.maximum(np.abs(determinant), _FLATTEST))
    scale *= np.where(determinant < 0, -1, 1)
    return -np.diff(padded, axis=-2) / scale[..., None, None], determinant / scale


def _product(A: Samples, left: Array, right: Array) -> Array:
    """left . A right, for vectors (axes, ...)."""
    if A.isotropic:
        return A[0, 0] * (left * right).sum(axis=0)
    total = np.zeros(())
    for (i, j), entry in A.entries.items():
        pair = left[i] * right[j]
        if i != j:
            pair = pair + left[j] * right[i]
        total = total + entry * pair
    return total
