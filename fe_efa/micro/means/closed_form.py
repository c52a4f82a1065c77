"""Homogenized tensors from plain means: of layers, and the paper's harmonic mean (3.1)."""

import math
from dataclasses import dataclass
from functools import reduce

import numpy as np

from fe_efa.analysis.interface_locator import interface_locator_of
from fe_efa.analysis.laminate import Layers
from fe_efa.model.media.effective import Effective
from fe_efa.model.media.placed import PlacedMedium
from fe_efa.numerics.kernels import Kernel
from fe_efa.numerics.line_quadrature import line_rule
from fe_efa.support.arrays import Array, open_grid

_CHUNK = {False: 2**18, True: 2**14}  # cells taken at once, by whether they are lines
# Gauss points per piece, by whether there is only one line.
# Pieces that shrink towards a peak look alike on every grid,
# so no comparison of grids shows their error, and one line can afford to make it small.
_GAUSS_POINTS = {False: 3, True: 6}


@dataclass(frozen=True)
class MeanBox:
    """A parallelepiped of equal cells to average over. Without kernels it is one period.

    Its `repr` names its solves in checkpoints, and so must not change.
    """

    edges: tuple[tuple[float, ...], ...]  # (r, d)
    counts: tuple[int, ...]  # the cells along each edge
    kernels: tuple[Kernel, ...] = ()
    # If not zero, each cell is a line along the first edge, bisected this often towards jumps.
    halvings: int = 0
    by_values: bool = False  # whether jumps are located by the values, or else by the formula

    @property
    def cell_count(self) -> int:
        """The number of cells in the box."""
        return math.prod(self.counts)


def closed_form(
    medium: PlacedMedium, layers: Layers, box: MeanBox, centre: Array
) -> tuple[Effective, float]:
    """The homogenized values of the layers in the box around the centre, for each kernel.

    The values are not finite if the medium has voids. Also returns the relative standard error that
    is due to jumps between the box's lines of integration.
    """
    steps = np.array(box.edges).T / box.counts
    offsets = [np.arange(count) + (1 - count) / 2 for count in box.counts]
    weights = [_weights(box.kernels, count) for count in box.counts]
    slabs = min(box.counts[0], 1 + box.cell_count // _CHUNK[bool(box.halvings)])
    sums = np.zeros(())
    on_lines = np.zeros(())
    with np.errstate(all="ignore"):
        for slab in np.array_split(np.arange(box.counts[0]), slabs):
            index = open_grid([offsets[0][slab], *offsets[1:]])
            # Zeros are left out, so that a coordinate stays one-dimensional where it can.
            x = [
                np.asarray(middle + sum(step * i for step, i in zip(row, index) if step))
                for middle, row in zip(centre, steps)
            ]
            shape = (len(slab), *box.counts[1:])
            terms = _cell_means(medium, layers, x, shape, steps[:, :1], box)
            on_slab = [weights[0][:, slab], *weights[1:]]
            sums = sums + np.array([_weighted_sums(term, on_slab) for term in terms])
            if box.halvings:
                bulk = [np.broadcast_to(terms[k], shape) for k in (0, -1)]
                on_lines = on_lines + np.tensordot(weights[0][0, slab], bulk, axes=(0, 1))
        return layers.limit(sums), _scatter(on_lines, [w[0] for w in weights[1:]])


def _scatter(on_lines: Array, weights: list[Array]) -> float:
    """The relative standard error of weighted sums of line means (terms, *lines).

    A jump between two lines could lie anywhere between them, and second differences measure the
    jumps. `weights` holds the weights of the lines along each axis.
    """
    if on_lines.ndim < 2:
        return 0.0
    shares = reduce(np.multiply, open_grid(weights))
    across = tuple(range(1, on_lines.ndim))
    bends = [np.diff(on_lines, 2, axis) * np.delete(shares, [0, -1], axis - 1) for axis in across]
    variance = sum((bend**2).sum(axis=across) for bend in bends) / 24
    return float((np.sqrt(variance) / (shares * on_lines).sum(axis=across)).max())


def _cell_means(
    medium: PlacedMedium,
    layers: Layers,
    x: list[Array],
    shape: tuple[int, ...],
    step: Array,
    box: MeanBox,
) -> list[Array]:
    """The terms of the layer formula at the points x, or their means along the step around x."""
    if not box.halvings:
        return layers.terms(medium.sample(x))
    starts = np.array([np.broadcast_to(c, shape).ravel() for c in x]) - step / 2
    locator = interface_locator_of(medium, starts.T)
    switching_function = locator.material_indicator if box.by_values else locator.switching_function
    points = _GAUSS_POINTS[len(box.edges) == 1]
    rule = line_rule(switching_function, starts, step, box.halvings, points=points)
    terms = layers.terms(medium.sample(list(rule.points)))
    return [rule.means(term).reshape(shape) if term.ndim else term for term in terms]


def _weighted_sums(term: Array, weights: list[Array]) -> Array:
    """The sum of a term for each kernel, given their weights (kernels, cells) along each edge."""
    sums = np.broadcast_to(term, [w.shape[1] for w in weights]) @ weights[-1].T
    for w in reversed(weights[:-1]):
        sums = np.einsum("...nk,kn->...k", sums, w)
    return sums


def _weights(kernels: tuple[Kernel, ...], count: int) -> Array:
    """The weights (kernels, count) of the cells along an edge of the box."""
    if not kernels:
        return np.full((1, count), 1 / count)
    return np.array([K.weights((2 * np.arange(count) + 1) / count - 1) for K in kernels])
