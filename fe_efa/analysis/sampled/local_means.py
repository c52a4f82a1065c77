"""Local means of a medium, which cost no solve and yet change wherever the material does.

For a medium without a formula they serve as the slow parameters. With a Kaiser kernel K that is a
few periods wide, the first three are

    log(K * trace A),    log(K * (1 / trace A)),    log(K * density).

For A = s(x) b(x / eps) the first is log s(x) plus a constant. What the kernel leaves of the fine
oscillation is called noise.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from fe_efa.analysis.sampled.clouds import EMPTY_VOIDS, Cloud, scalar_properties
from fe_efa.equations.samples import pairs
from fe_efa.model.media.placed import PlacedMedium
from fe_efa.numerics.kernels import Kernel
from fe_efa.support.arrays import Array

_FIRST_DENSITY = 4.6  # samples per wavelength at first; not an integer, so that all phases are met
_NOISE_QUANTILE = 0.85  # of the changes at all points; larger ones may be due to interfaces


@dataclass(frozen=True)
class AveragingWindow:
    """A square grid of samples under a Kaiser kernel with the shape parameter `beta`."""

    width: float
    spacing: float
    beta: float

    @property
    def count(self) -> int:
        """The number of samples along each axis."""
        return round(self.width / self.spacing) + 1

    def narrowest(self, length: float) -> "AveragingWindow":
        """A copy with the least width at which the kernel damps the wavelength `length`."""
        return replace(self, width=math.hypot(self.beta, math.pi) / math.pi * length)

    @property
    def _steps(self) -> Array:
        return np.arange(self.count) - (self.count - 1) / 2

    def cloud(self, medium: PlacedMedium) -> Cloud:
        """The grid of sample points, along the axes on which the medium varies."""
        return Cloud.grid(medium.axes, self._steps * self.spacing)

    def __call__(self, medium: PlacedMedium, points: Array) -> Array:
        """The local means (n, m) at the points (n, d). Their differences are relative changes.

        The columns are the logarithms of the means of `scalar_properties`; unless A is isotropic,
        the means of A_ij / trace A; and with several axes, the structure tensor of the trace (the
        mean products of its slopes), which tells the orientation of the structure.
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
    """The cheapest window whose noise at the points is at most `wanted`, and that noise.

    `lengths` are the medium's wavelengths in different places, which differ in a chirp. The noise
    is the change of the means when the window is widened or its samples are shifted. If
    `most_samples` in a window are too few, the window with the least noise is taken.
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
    """A high quantile, over the points, of the largest of the changes (n, m) at each."""
    return float(np.quantile(np.abs(changes).max(axis=1), _NOISE_QUANTILE))
