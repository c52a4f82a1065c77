"""Rough statistics of a medium around points: wave speeds and the range of its eigenvalues."""

from dataclasses import dataclass

import numpy as np

from fe_efa.media.placed import PlacedMedium
from fe_efa.support.arrays import Array


def scattered(count: int, dim: int) -> Array:
    """Evenly scattered points (count, dim) of the unit cube, the same on every call."""
    ratio = {1: 1.618033988749895, 2: 1.324717957244746, 3: 1.220744084605759}[dim]
    return (0.5 + np.outer(np.arange(count), ratio ** -np.arange(1.0, dim + 1))) % 1


@dataclass(frozen=True)
class Neighbourhood:
    """Means and extremes of A, one value for each point."""

    scalar: bool  # whether A = a(x) D around all of the points
    lowest: Array  # eigenvalue
    harmonic: Array  # mean of the smallest diagonal entry: about the least that long waves see
    upper: Array  # about the most that long waves see along an axis
    highest: Array  # eigenvalue
    contrast: Array  # the arithmetic over the harmonic mean of the trace
    typical: Array  # see `Samples.typical`
    density: Array


def look_around(
    medium: PlacedMedium, points: Array, width: float, count: int = 256
) -> Neighbourhood:
    """Statistics from `count` samples in a cube of the given width around each point."""
    offsets, columns, scalar = (scattered(count, medium.dim) - 0.5) * width, [], True
    for chunk in np.array_split(points, 1 + len(points) * count // 2**17):
        samples = medium.sample(list(np.moveaxis(chunk[:, None] + offsets, -1, 0)))
        A = samples.matrices((len(chunk), count))
        if samples.pattern is None:
            values, scalar = np.linalg.eigvalsh(A), False
        else:
            values = A[..., :1, 0] * np.linalg.eigvalsh(samples.pattern)
        diagonal = np.einsum("ncii->inc", A)
        trace, largest = diagonal.sum(axis=0), diagonal.max(axis=0)
        harmonic = samples.pattern is not None and not medium.divergence
        columns.append([
            values[..., 0].min(axis=1),
            _harmonic(diagonal.min(axis=0)),
            _harmonic(largest) if harmonic else largest.mean(axis=1),
            values[..., -1].max(axis=1),
            trace.mean(axis=1) / _harmonic(trace),
            np.exp(np.log(trace).mean(axis=1)) / medium.dim,
            np.broadcast_to(samples.density, trace.shape).mean(axis=1),
        ])  # fmt: skip
    return Neighbourhood(scalar, *np.concatenate(columns, axis=1))


def _harmonic(values: Array) -> Array:
    return 1 / (1 / values).mean(axis=1)
