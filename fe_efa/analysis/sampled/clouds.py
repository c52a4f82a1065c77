"""Samples of a medium on a cloud of points around each of some centres.

The statistics in this folder all take their samples here, and differ only in how they reduce them.
The mean trace of A in a cube of the width w around each of the centres (n, d) is

    cloud = Cloud.cube(medium.axes, 256, w)
    means = [cloud.sample(medium, some).trace.mean(axis=1) for some in cloud.chunks(centres)]

Voids have A = 0, which has no reciprocal and no logarithm. So they are softened: they get a small
share of the largest A and of the largest density among the samples that are taken together.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fe_efa.equations.samples import Samples
from fe_efa.model.media.placed import PlacedMedium
from fe_efa.support.arrays import Array, Coordinates, open_grid, scattered

# The share of the solid's A and density that voids get.
SOFT_VOIDS = 0.1  # for length scales and speeds, which a void must not dominate
EMPTY_VOIDS = 1e-9  # for means, which should be those of the true medium
_CHUNK = 2**17  # samples taken at once


@dataclass(frozen=True)
class Cloud:
    """Sample points, as offsets from a centre. One cloud serves any number of centres."""

    # By axis, arrays that broadcast together. Along other axes the points stay at the centre.
    offsets: Mapping[int, Array]

    @classmethod
    def cube(cls, axes: Sequence[int], count: int, width: float, unit: float = 1.0) -> "Cloud":
        """`count` quasi-random points in a cube along the `axes`, with sides `width` * `unit`."""
        return cls(dict(zip(axes, ((scattered(count, len(axes)) - 0.5) * width * unit).T)))

    @classmethod
    def grid(cls, axes: Sequence[int], steps: Array) -> "Cloud":
        """The tensor grid that has the offsets `steps` along each of the `axes`."""
        return cls(dict(zip(axes, open_grid([steps] * len(axes)))))

    @classmethod
    def line(cls, direction: Array, steps: Array) -> "Cloud":
        """The points at the offsets `steps` * `direction`, for a direction (d,)."""
        return cls({axis: entry * steps for axis, entry in enumerate(direction) if entry})

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of an array with one value for each point of the cloud."""
        return np.broadcast_shapes(*(offset.shape for offset in self.offsets.values()))

    def coordinates(self, centres: Array) -> list[Array]:
        """One array for each axis, with the points around one centre (d,) or several (n, d).

        The arrays broadcast to `shape`, or for several centres to (n, *shape).
        """
        leading = (-1, *(1,) * len(self.shape)) if centres.ndim > 1 else ()
        x = [np.reshape(coordinate, leading) for coordinate in centres.T]
        return [c + self.offsets[axis] if axis in self.offsets else c for axis, c in enumerate(x)]

    def points(self, centre: Array) -> Array:
        """The points around one centre (d,), as a full array (d, *shape)."""
        return np.array(np.broadcast_arrays(*self.coordinates(centre)))

    def sample(self, medium: PlacedMedium, centres: Array, voids: float = SOFT_VOIDS) -> Samples:
        """The medium at the `coordinates` around the centres, softened as by `sample_softened`."""
        return sample_softened(medium, self.coordinates(centres), voids)

    def chunks(self, centres: Array, balanced: bool = False) -> list[Array]:
        """The centres (n, d) in groups whose samples fit in memory.

        All groups but the last are full, unless `balanced` asks for groups of equal size.
        """
        count = math.prod(self.shape)
        if balanced:
            return np.array_split(centres, 1 + len(centres) * count // _CHUNK)
        size = max(_CHUNK // count, 1)
        return [centres[first : first + size] for first in range(0, len(centres), size)]


def sample_softened(medium: PlacedMedium, x: Coordinates, voids: float = SOFT_VOIDS) -> Samples:
    """The medium at the points x, with the share `voids` of the largest A and density in voids."""
    return medium.sample(x).softened(voids)


def scalar_properties(A: Samples) -> list[Array]:
    """The trace of A, the compliance 1 / trace, and the density.

    Any inclusion, be it stiff, soft or heavy, changes the mean of at least one of the three.
    """
    return [A.trace, 1 / A.trace, A.density]
