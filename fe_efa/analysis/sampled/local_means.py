"""Local means of a medium, which cost no solve and yet change wherever the material does."""

import math
from dataclasses import dataclass, replace

import numpy as np

from fe_efa.analysis.sampled.clouds import EMPTY_VOIDS, Cloud, scalar_properties
from fe_efa.equations.samples import pairs
from fe_efa.model.media.placed import PlacedMedium
from fe_efa.numerics.kernels import Kernel
from fe_efa.support.arrays import Array

_FIRST_DENSITY = 4.6  # samples in a length of the fine structure, and no whole number of them
_NOISE_QUANTILE = 0.85  # the quantile of the points that tells the noise: others may lie at jumps


@dataclass(frozen=True)
class AveragingWindow:
    """A square patch of samples under a Kaiser kernel."""

    width: float
    spacing: float
    beta: float

    @property
    def count(self) -> int:
        """That of the samples along an axis."""
        return round(self.width / self.spacing) + 1

    def narrowest(self, length: float) -> "AveragingWindow":
        """With the least width that averages waves of that length away."""
        return replace(self, width=math.hypot(self.beta, math.pi) / math.pi * length)

    @property
    def _steps(self) -> Array:
        return np.arange(self.count) - (self.count - 1) / 2

    def cloud(self, medium: PlacedMedium) -> Cloud:
        """The grid of sample points, along the axes on which the medium varies."""
        return Cloud.grid(medium.axes, self._steps * self.spacing)

    def __call__(self, medium: PlacedMedium, points: Array) -> Array:
        """The medium's fingerprints (n, m) at the points (n, d). Their changes are relative ones.

        They are the logarithms of the `bulk` means, the shape of the mean A, and the mean products
        of the slopes of its trace, which tell which way the structure lies.
        """
        chunks = self.cloud(medium).chunks(points)
        return np.concatenate([self._means(medium, chunk) for chunk in chunks])

    def _means(self, medium: PlacedMedium, points: Array) -> Array:
        dim = len(medium.axes)
        A = self.cloud(medium).sample(medium, points, EMPTY_VOIDS)
        shape = (len(points), *(self.count,) * dim)
        weights = Kernel(1, beta=self.beta).weights(self._steps * 2 / (self.count - 1))

        def mean(values: Array) -> Array:
            values = np.broadcast_to(values, shape)
            for _ in range(dim):
                values = values @ weights
            return values

        columns = [np.log(mean(values)) for values in scalar_properties(A)]
        if not A.isotropic:
            columns += [mean(A[ij] / A.trace) for ij in pairs(A.size)]
        if dim > 1:
            level = np.broadcast_to(A.trace, shape) / mean(A.trace).reshape(-1, *(1,) * dim)
            slopes = np.gradient(level, axis=tuple(range(1, dim + 1)))
            columns += [mean(slopes[i] * slopes[j]) for i, j in pairs(dim)]
        return np.column_stack(columns)


def choose_window(
    medium: PlacedMedium, points: Array, lengths: list[float], wanted: float, most_samples: float
) -> tuple[AveragingWindow, float]:
    """The cheapest probe for a medium whose noise is as wanted, and that noise.

    The medium has the `lengths` in different places, as a chirp does. The noise is the change at
    the points when the probe is widened or its samples are moved. If `most_samples` are too few,
    the quietest probe is taken.
    """
    beta = math.log(1 / wanted) + 1
    window = AveragingWindow(0.0, min(lengths) / _FIRST_DENSITY, beta).narrowest(max(lengths))
    best = (window, math.inf)
    while best[1] == math.inf or window.count ** len(medium.axes) <= most_samples:
        means = window(medium, points)
        wider = replace(window, width=1.3 * window.width)
        # A shift by half a step reverses aliases; going both ways cancels the slow slope.
        shifted = sum(window(medium, points + s * window.spacing / 2) for s in (-1, 1)) / 2
        narrow = _noise_level(wider(medium, points) - means)
        coarse = _noise_level(shifted - means)
        best = min(best, (window, max(narrow, coarse)), key=lambda tried: tried[1])
        if best[1] <= wanted:
            break
        window = wider if narrow > coarse else replace(window, spacing=window.spacing / 1.4)
    return best


def _noise_level(changes: Array) -> float:
    return float(np.quantile(np.abs(changes).max(axis=1), _NOISE_QUANTILE))
