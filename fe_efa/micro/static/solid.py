"""The solid that carries the wave in a medium with voids: its largest connected body.

Loose grains never move, so they give neither stiffness nor mass. Coordinates count cells.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.csgraph import connected_components

from fe_efa.support.arrays import Array, open_grid

# For each offset of zeros and ones: at which sites the solid leads on to the site that far ahead.
Links = Mapping[tuple[int, ...], Array]

# The least variance of a body along a direction that it fills, over that of the whole box.
_FILLS = 0.25


@dataclass(frozen=True)
class Body:
    """Its sites, and the directions (n, axes) in which it extends without end."""

    quadrature_points: Array
    directions: Array


def body_of_voxels(solid: Array, periodic: bool) -> Body:
    """That of the solid cells, joined by their faces, in a periodic box or in part of one."""
    units = np.eye(solid.ndim, dtype=int).tolist()
    links = {tuple(unit): solid & np.roll(solid, -1, axis) for axis, unit in enumerate(units)}
    labels, _ = ndimage.label(solid)
    return _largest(labels, links, periodic)


def body_of_nodes(links: Links, periodic: bool) -> Body:
    """That of the nodes which the links join, in a periodic box or in part of one."""
    shape = next(iter(links.values())).shape
    numbers = np.arange(np.prod(shape)).reshape(shape)
    starts = []
    ends = []
    linked = np.zeros(shape, dtype=bool)
    for offset, joined in links.items():
        inside = joined & ~_leaves_box(shape, offset)
        starts.append(numbers[inside])
        ends.append(np.roll(numbers, np.negative(offset), range(len(shape)))[inside])
        linked |= joined | np.roll(joined, offset, range(len(shape)))
    edges = (np.concatenate(starts), np.concatenate(ends))
    graph = sparse.coo_array((np.ones(len(edges[0]), np.int8), edges), shape=(numbers.size,) * 2)
    _, labels = connected_components(graph, directed=False)
    return _largest((labels.reshape(shape) + 1) * linked, links, periodic)


def _leaves_box(shape: tuple[int, ...], offset: tuple[int, ...]) -> Array:
    leaves = np.zeros(shape, dtype=bool)
    for index, count, step in zip(open_grid([np.arange(n) for n in shape]), shape, offset):
        leaves |= index + step == count
    return leaves


def _largest(labels: Array, links: Links, periodic: bool) -> Body:
    """From the labels of the pieces that are connected within the box; zero is the void."""
    sizes = np.bincount(labels.ravel())
    sizes[0] = 0
    if not sizes.any():
        return Body(labels > 0, np.zeros((0, labels.ndim)))
    if not periodic:
        quadrature_points = labels == np.argmax(sizes)
        return Body(quadrature_points, _filled_directions(quadrature_points))
    bodies = _join_across_sides(labels, links, int(np.argmax(sizes)))
    # An endless body comes first, however large a loose grain may be.
    pieces, loops = max(bodies, key=lambda body: (len(body[1]), sizes[body[0]].sum()))
    return Body(np.isin(labels, pieces), loops)


def _filled_directions(quadrature_points: Array) -> Array:
    x = np.argwhere(quadrature_points) / quadrature_points.shape
    variances, directions = np.linalg.eigh(np.atleast_2d(np.cov(x.T, ddof=0)))
    filled = directions.T[variances > _FILLS / 12]
    return filled * quadrature_points.shape


def _join_across_sides(labels: Array, links: Links, largest: int) -> list[tuple[list[int], Array]]:
    """The bodies that reach a side, and the largest piece's: their pieces and their directions.

    A body is endless along the vector between two images of one piece that it holds.
    """
    neighbours = defaultdict(list)
    shape = np.array(labels.shape)
    for offset, joined in links.items():
        starts = np.argwhere(joined & _leaves_box(labels.shape, offset))
        boxes, ends = np.divmod(starts + offset, shape)
        crossings = np.column_stack([labels[*starts.T], labels[*ends.T], boxes])
        for start, end, *box in np.unique(crossings, axis=0).tolist():
            neighbours[start].append((end, np.array(box)))
            neighbours[end].append((start, -np.array(box)))
    bodies = []
    image: dict[int, Array] = {}  # the box in which each piece was first reached
    for first in [largest, *neighbours]:
        if first in image:
            continue
        image[first] = np.zeros(len(shape), dtype=int)
        pieces = [first]
        loops = [image[first]]
        for piece in pieces:  # which grows meanwhile
            for other, box in neighbours.get(piece, ()):
                if other in image:
                    loops.append(image[piece] + box - image[other])
                else:
                    image[other] = image[piece] + box
                    pieces.append(other)
        _, singular, directions = np.linalg.svd(loops, full_matrices=False)
        bodies.append((pieces, directions[singular > 1e-9] * shape))
    return bodies
