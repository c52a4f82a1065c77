"""Rough statistics of a medium around points: the moduli that waves see, and extreme eigenvalues.

They set the time scales and sizes of micro problems before any is solved. For example, long waves
travel at speeds between about sqrt(harmonic / density) and sqrt(upper / density).
"""

from dataclasses import dataclass

import numpy as np

from fe_efa.analysis.sampled.clouds import Cloud
from fe_efa.model.media.placed import PlacedMedium
from fe_efa.support.arrays import Array

# The usual width of the sampled cube, in wavelengths of the fine structure: several periods, and no
# whole number of them, so that the samples fall on all phases.
NEIGHBOURHOOD = 4.3


@dataclass(frozen=True)
class LocalStatistics:
    """Means and extremes of A, one value for each point."""

    scalar: bool  # whether A = a(x) D with a constant matrix D around all of the points
    lowest: Array  # the smallest eigenvalue
    harmonic: Array  # the harmonic mean of the least modulus: about the least that long waves see
    upper: Array  # about the largest modulus that long waves see along an axis
    highest: Array  # the largest eigenvalue
    contrast: Array  # the arithmetic over the harmonic mean of the trace
    typical: Array  # the geometric mean of trace A / m; in an elastic medium, of the shear modulus
    density: Array  # the arithmetic mean


def local_statistics(
    medium: PlacedMedium, points: Array, width: float, count: int = 256
) -> LocalStatistics:
    """Statistics of the medium from `count` samples in a cube of that width around each point."""
    cloud = Cloud.cube(range(medium.dim), count, width)
    parts = [vars(_statistics(medium, cloud, some)) for some in cloud.chunks(points, balanced=True)]
    arrays = {key: np.hstack([part[key] for part in parts]) for key in parts[0]}
    return LocalStatistics(bool(arrays.pop("scalar").all()), **arrays)


def _statistics(medium: PlacedMedium, cloud: Cloud, centres: Array) -> LocalStatistics:
    samples = cloud.sample(medium, centres)
    A = samples.matrices((len(centres), *cloud.shape))
    if samples.pattern is None:
        eigenvalues = np.linalg.eigvalsh(A)
    else:
        eigenvalues = A[..., :1, 0] * np.linalg.eigvalsh(samples.pattern)
    trace = np.einsum("ncii->nc", A)
    diagonal = np.array([np.broadcast_to(a, trace.shape) for a in medium.equation.moduli(samples)])
    usual = diagonal.min(axis=0) if medium.equation.is_vector else trace / samples.size
    if medium.equation.scalar_pattern(samples) is None:
        upper = diagonal.max(axis=0).mean(axis=1)
    else:
        upper = _harmonic(diagonal.max(axis=0))
    return LocalStatistics(
        scalar=samples.pattern is not None,
        lowest=eigenvalues[..., 0].min(axis=1),
        harmonic=_harmonic(diagonal.min(axis=0)),
        upper=upper,
        highest=eigenvalues[..., -1].max(axis=1),
        contrast=trace.mean(axis=1) / _harmonic(trace),
        typical=np.exp(np.log(usual).mean(axis=1)),
        density=np.broadcast_to(samples.density, trace.shape).mean(axis=1),
    )


def _harmonic(values: Array) -> Array:
    return 1 / (1 / values).mean(axis=1)
