"""The solid that carries the wave in a medium with voids: its largest connected body.

Loose grains never move, so they give neither stiffness nor mass. The unit of length is a cell.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.csgraph import connected_components

from fe_efa.support.arrays import Array, open_grid

# For each offset of zeros and ones: a mask of the points that are joined to the point so far ahead.
Links = Mapping[tuple[int, ...], Array]

# A body fills a direction if its variance along it is at least this fraction of the box's.
_FILLS = 0.25


@dataclass(frozen=True)
class Body:
    """A connected part of the solid."""

    mask: Array  # the cells or nodes that belong to the body
    directions: Array  # (n, axes): the directions in which the body is unbounded


def body_of_voxels(solid: Array, periodic: bool) -> Body:
    """The largest body of solid cells joined by their faces, in a period or else a window."""
    units = np.eye(solid.ndim, dtype=int).tolist()
    links = {tuple(unit): solid & np.roll(solid, -1, axis) for axis, unit in enumerate(units)}
    labels, _ = ndimage.label(solid)
    return _largest(labels, links, periodic)


def body_of_nodes(links: Links, periodic: bool) -> Body:
    """The largest body of nodes joined by the links, in a period or else a window."""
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
    """A mask of the grid points from which a step by the offset leaves the box."""
    leaves = np.zeros(shape, dtype=bool)
    for index, count, step in zip(open_grid([np.arange(n) for n in shape]), shape, offset):
        leaves |= index + step == count
    return leaves


def _largest(labels: Array, links: Links, periodic: bool) -> Body:
    """The largest body, given labels of the pieces that connect within the box; 0 is the void."""
    sizes = np.bincount(labels.ravel())
    sizes[0] = 0
    if not sizes.any():
        return Body(labels > 0, np.zeros((0, labels.ndim)))
    if not periodic:
        mask = labels == np.argmax(sizes)
        return Body(mask, _filled_directions(mask))
    bodies = _join_across_sides(labels, links, int(np.argmax(sizes)))
    # An unbounded body comes first, however large a loose grain may be.
    pieces, loops = max(bodies, key=lambda body: (len(body[1]), sizes[body[0]].sum()))
    return Body(np.isin(labels, pieces), loops)


def _filled_directions(mask: Array) -> Array:
    """The directions (n, axes) along which a body spreads over much of a window."""
    x = np.argwhere(mask) / mask.shape
    variances, directions = np.linalg.eigh(np.atleast_2d(np.cov(x.T, ddof=0)))
    filled = directions.T[variances > _FILLS / 12]
    return filled * mask.shape


def _join_across_sides(labels: Array, links: Links, largest: int) -> list[tuple[list[int], Array]]:
    """The pieces and unbounded directions of each body that reaches a side or holds `largest`.

    A body that holds two periodic images of one piece is unbounded along the vector between them.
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
        for piece in pieces:  # the list grows during the loop
            for other, box in neighbours.get(piece, ()):
                if other in image:
                    loops.append(image[piece] + box - image[other])
                else:
                    image[other] = image[piece] + box
                    pieces.append(other)
        _, singular, directions = np.linalg.svd(loops, full_matrices=False)
        bodies.append((pieces, directions[singular > 1e-9] * shape))
    return bodies
