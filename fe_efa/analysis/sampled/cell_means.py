"""One tensor for each cell of a micro grid, so that the jumps of a medium do not alias.

This module takes the samples, and the equation says how they are averaged. In 1D, for example, a
cell gets the harmonic mean 1 / <1/A>, which is exact wherever in the cell the jump lies.
"""

from collections.abc import Sequence

import numpy as np

from fe_efa.analysis.interface_locator import interface_locator_of
from fe_efa.equations.samples import Samples
from fe_efa.model.media.placed import PlacedMedium
from fe_efa.numerics.line_quadrature import line_rule
from fe_efa.support.arrays import Array, Coordinates, grid_points

# Rank-1 lattice rules: the number of points, and the generating vector for each dimension. Along
# any axis, each of that many slices of a cell holds one point.
LATTICE_POINTS = 55
_GENERATORS = {2: (1, 21), 3: (1, 13, 23)}
_HALVINGS = 30  # bisections of a layered cell towards each of its interfaces


def cell_means(
    medium: PlacedMedium, centres: Coordinates, size: Sequence[float], pixels: Sequence[int] | None
) -> Samples:
    """The medium's means over cells with the sides `size` around the `centres`.

    Both are given along `medium.axes`. With `pixels`, a cell holds that many pixels along each
    axis, and each pixel is sampled once.
    """
    if len(centres) == 1:
        return _layer_means(medium, centres[0], size[0], pixels)
    along = _offsets(len(centres), pixels)
    samples = (
        medium.sample(medium.embed([x + s for x, s in zip(centres, shift)]))
        for shift in along * size
    )
    offsets = np.zeros((len(along), medium.dim))
    offsets[:, medium.axes] = along
    shape = np.broadcast_shapes(*(x.shape for x in centres))
    return medium.equation.cell_mean(samples, offsets, shape)


def _offsets(dim: int, pixels: Sequence[int] | None) -> Array:
    """The sample points (n, dim) of the unit cell around the origin."""
    if pixels:
        return grid_points([(np.arange(n) + 0.5) / n - 0.5 for n in pixels])
    steps = np.outer(np.arange(LATTICE_POINTS), _GENERATORS[dim])
    return (steps % LATTICE_POINTS + 0.5) / LATTICE_POINTS - 0.5


def _layer_means(
    medium: PlacedMedium, centres: Array, size: float, pixels: Sequence[int] | None
) -> Samples:
    """The exact homogenized tensor of each cell, for a medium that varies along one axis."""
    x = centres.ravel()
    if pixels:
        points = (x[:, None] + _offsets(1, pixels)[:, 0] * size).reshape(1, -1)
        cell = np.arange(points.size) // pixels[0]
        weights = np.full(points.size, 1 / pixels[0])
    else:

        def in_space(along: Array) -> Array:
            return np.array(np.broadcast_arrays(*medium.embed(list(along))))

        switching = interface_locator_of(medium, in_space(x[None]).T).switching_function
        rule = line_rule(
            lambda s: switching(in_space(s)), x[None] - size / 2, np.array(size), _HALVINGS, parts=2
        )
        points = rule.points
        cell = rule.segment
        weights = rule.weights
    A = medium.sample(medium.embed(list(points)))
    terms = [A.density, *medium.equation.layer_terms(A, medium.axes[0])]
    density, *means = (np.bincount(cell, weights * term).reshape(centres.shape) for term in terms)
    return Samples.from_matrices(
        medium.equation.laminate_tensor(np.array(means), medium.dim), density
    )
