"""One tensor for each small cell of a medium that jumps, so that nothing aliases.

The equation says which mean keeps what a jump conserves. This module takes the samples.
"""

from collections.abc import Callable, Sequence

import numpy as np

from fe_efa.equations.samples import Samples
from fe_efa.media.placed import PlacedMedium
from fe_efa.support.arrays import Array, Coordinates, grid_points

# Lattice rules, by dimension, with one point in each of this many slices of a cell along any axis.
LATTICE_POINTS = 55
_GENERATORS = {2: (1, 21), 3: (1, 13, 23)}
_QUADRATURE_ERROR = 1e-9  # relative, to which means along a line are computed
_MOST_INTERVALS = 2**20  # being bisected at once; more would be noise rather than jumps


def cell_means(
    medium: PlacedMedium, centres: Coordinates, size: Sequence[float], pixels: Sequence[int] | None
) -> Samples:
    """Means over the cells of the given size around the centres, both along `medium.axes`.

    With `pixels` a cell holds that many along each axis, and each counts once.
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
    """The exact limit of each cell of a medium that varies along one axis."""

    def integrand(x: Array) -> Array:
        A = medium.sample(medium.embed([x]))
        terms = [A.density, *medium.equation.layer_terms(A, medium.axes[0])]
        return np.array([np.broadcast_to(term, x.shape) for term in terms])

    x = centres.ravel()
    if pixels:
        means = integrand(x[:, None] + _offsets(1, pixels)[:, 0] * size).mean(axis=-1)
    else:
        means = _adaptive_mean(integrand, x - size / 2, size)
    means = means.reshape(-1, *centres.shape)
    return Samples.from_matrices(medium.equation.layer_limit(means[1:], medium.dim), means[0])


def _adaptive_mean(integrand: Callable[[Array], Array], starts: Array, size: float) -> Array:
    """Means (terms, cells) by Boole's rule, bisecting wherever Simpson's disagrees with it."""
    cell = np.arange(len(starts))
    width = size
    values = integrand(starts[:, None] + np.linspace(0, width, 5))
    scale = np.abs(values).max(axis=(1, 2))[:, None] + 1e-300
    means = np.zeros(values.shape[:2])
    while True:
        error = np.abs(values @ [1, -4, 6, -4, 1] / scale).max(axis=0) * (width / size)
        done = (error < _QUADRATURE_ERROR) | (len(cell) > _MOST_INTERVALS)
        boole = values[:, done] @ np.array([7, 32, 12, 32, 7]) * (width / size / 90)
        np.add.at(means.T, cell[done], boole.T)
        if done.all():
            return means
        width /= 2
        cell = np.tile(cell[~done], 2)
        starts = np.append(starts[~done], starts[~done] + width)
        values = integrand(starts[:, None] + np.linspace(0, width, 5))
