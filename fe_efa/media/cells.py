"""One tensor for each small cell of a medium that jumps, so that nothing aliases.

The means keep what a jump conserves: in non-divergence form A is weighted by 1 / trace A, and
in divergence form a cell is treated as a laminate. Both are exact for layers along the grid.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np

from fe_efa.media.placed import PlacedMedium
from fe_efa.media.samples import Samples, pairs
from fe_efa.support.arrays import Array, Coordinates, grid_points

_GENERATORS = {
    2: (1, 21),
    3: (1, 13, 23),
}  # of lattice rules with a point in every slice of the cell
LATTICE_POINTS = 55


def cell_means(
    medium: PlacedMedium, centres: Coordinates, size: Sequence[float], pixels: Sequence[int] | None
) -> Samples:
    """Means over the cells around the centres, both given along `medium.axes`.

    With `pixels` a cell holds that many along each axis, and each counts once.
    """
    dim = len(centres)
    if pixels:
        offsets = grid_points([(np.arange(n) + 0.5) / n - 0.5 for n in pixels])
    elif dim > 1:
        steps = np.outer(np.arange(LATTICE_POINTS), _GENERATORS[dim])
        offsets = (steps % LATTICE_POINTS + 0.5) / LATTICE_POINTS - 0.5
    if dim == 1:
        integrand = _layer_terms(medium)
        x = centres[0].ravel()
        if pixels:
            means = integrand(x[:, None] + offsets[:, 0] * size[0]).mean(axis=-1)
        else:
            means = _adaptive_mean(integrand, x - size[0] / 2, size[0])
        return _from_layer_terms(medium, means.reshape(-1, *centres[0].shape))
    return _sampled_means(medium, centres, offsets * size, offsets)


def _layer_terms(medium: PlacedMedium) -> Callable[[Array], Array]:
    """The quantities whose plain means determine the tensor of layers: x -> (terms, *x.shape)."""
    n, dim = medium.axes[0], medium.dim

    def terms(x: Array) -> Array:
        A = medium.sample(medium.embed([x]))
        found = [A.density, 1 / A[n, n]]
        if medium.divergence:
            found += [A[i, n] / A[n, n] for i in range(dim)]
            found += [A[i, j] - A[i, n] / A[n, n] * A[j, n] for i, j in pairs(dim)]
        else:
            found += [A[ij] / A[n, n] for ij in pairs(dim)]
        return np.array([np.broadcast_to(term, x.shape) for term in found])

    return terms


def _from_layer_terms(medium: PlacedMedium, means: Array) -> Samples:
    density, compliance, *rest = means
    A = np.zeros((*density.shape, medium.dim, medium.dim))
    for k, (i, j) in enumerate(pairs(medium.dim)):
        if medium.divergence:
            A[..., i, j] = rest[medium.dim + k] + rest[i] * rest[j] / compliance
        else:
            A[..., i, j] = rest[k] / compliance
    return Samples.from_matrices(A, density)


def _adaptive_mean(integrand: Callable[[Array], Array], starts: Array, size: float) -> Array:
    """Means (terms, cells) by Boole's rule, bisecting wherever Simpson's disagrees with it."""
    cell, width = np.arange(len(starts)), size
    values = integrand(starts[:, None] + np.linspace(0, width, 5))
    scale = np.abs(values).max(axis=(1, 2))[:, None] + 1e-300
    means = np.zeros(values.shape[:2])
    while len(cell):
        error = np.abs(values @ [1, -4, 6, -4, 1] / scale).max(axis=0) * (width / size)
        done = (error < 1e-9) | (len(cell) > 2**20)
        boole = values[:, done] @ np.array([7, 32, 12, 32, 7]) * (width / size / 90)
        np.add.at(means.T, cell[done], boole.T)
        width /= 2
        cell, starts = np.tile(cell[~done], 2), np.append(starts[~done], starts[~done] + width)
        if len(cell):
            values = integrand(starts[:, None] + np.linspace(0, width, 5))
    return means


def _sampled_means(
    medium: PlacedMedium, centres: Coordinates, shifts: Array, offsets: Array
) -> Samples:
    sums: dict[Any, Array] = {}
    for shift, offset in zip(shifts, offsets):
        A = medium.sample(medium.embed([x + s for x, s in zip(centres, shift)]))
        reciprocal = 1 / A.trace
        entries = A.entries if medium.divergence else A.map(reciprocal.__mul__).entries
        terms: dict[Any, Array] = {**entries, "density": A.density, "reciprocal": reciprocal}
        if medium.divergence:
            terms |= {k: A.trace * o for k, o in zip(medium.axes, offset)}
        for key, term in terms.items():
            sums[key] = sums.get(key, 0.0) + term / len(shifts)
    shape = np.broadcast_shapes(*(x.shape for x in centres))
    entries = {ij: sums[ij] for ij in pairs(medium.dim) if ij in sums}
    mean = Samples(medium.dim, entries, np.asarray(sums["density"]))
    if not medium.divergence:
        return Samples(
            medium.dim, {ij: a / sums["reciprocal"] for ij, a in entries.items()}, mean.density
        )
    # Across the layers, whose normal is the first moment of the trace, the mean is harmonic.
    moments = [np.broadcast_to(sums.get(k, 0.0), shape) / mean.trace for k in range(medium.dim)]
    normal = np.stack(moments, axis=-1)
    normal[reduce(np.maximum, map(np.abs, moments)) < 1e-12, medium.axes[0]] = 1.0
    arithmetic = mean.matrices(shape)
    flux = np.einsum("...ij,...j->...i", arithmetic, normal)
    loss = (1 - 1 / (sums["reciprocal"] * mean.trace)) / (flux * normal).sum(axis=-1)
    laminate = arithmetic - loss[..., None, None] * flux[..., :, None] * flux[..., None, :]
    return Samples.from_matrices(laminate, mean.density)
