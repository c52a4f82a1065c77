"""The multiaxial PML, which keeps an elastic absorbing layer stable.

A PML along one axis amplifies the waves whose phase and group velocities have opposite signs along
that axis, and most anisotropic media have such waves (Bécache, Fauqueux and Joly 2003). Applying a
fraction of the same sigma along the other axes outweighs the growth, but reflects a little
(Meza-Fajardo and Papageorgiou 2008). That fraction is the multiaxial ratio.
"""

from dataclasses import dataclass

import numpy as np

from fe_efa.equations.elastic import christoffel, strain_matrix
from fe_efa.support.arrays import Array, scattered

_DIRECTIONS = {2: 90, 3: 400}
_MARGIN = 1.5  # the ratio that is used, over the one that just prevents growth
# With a ratio of zero, the shortest waves of the mesh grow even in an isotropic medium. They do so
# where sigma is largest, so the ratio gets the addition _AT_THE_END * depth^_POWER.
_AT_THE_END = 0.3
_POWER = 8
_IN_A_GUIDE = 0.03  # added in a waveguide between two closed sides, where some modes run backwards
_BEDDED = (1.3, 2.5)  # over this range of the contrast in speed, slow beds become waveguides too


def needed_ratio(tensors: Array, axis: int, dim: int) -> float:
    """The smallest stable ratio for the tensors (n, m, m) in a layer across the axis."""
    directions = _directions(dim)
    A = tensors[:, None]
    squares, polarisations = np.linalg.eigh(christoffel(A, directions))
    along = directions * np.eye(dim)[axis]
    mixed = strain_matrix(along).mT @ A @ strain_matrix(directions)
    # The fraction of omega = k . group velocity that comes from this axis.
    parts = np.einsum("...im,...ij,...jm->...m", polarisations, mixed, polarisations) / squares
    backwards = max(-float(parts.min(initial=0.0)), 0.0)
    return backwards / (1 + backwards)


@dataclass(frozen=True)
class MultiaxialRatio:
    """The sigma that a layer applies along its side, over the sigma across it."""

    throughout: float  # the part of the ratio that does not depend on the depth

    @classmethod
    def of(cls, needed: float, contrast: float, has_closed_axis: bool) -> "MultiaxialRatio":
        """The ratio for a medium with that `needed_ratio` and that highest over lowest speed.

        `has_closed_axis` says that neither side of some axis absorbs, which makes a waveguide.
        """
        for_guides = _IN_A_GUIDE * max(has_closed_axis, float(np.interp(contrast, _BEDDED, (0, 1))))
        return cls(_MARGIN * needed + for_guides)

    def at(self, depth: Array) -> Array:
        """The ratio at depths in the layer, which go from 0 to 1."""
        return np.minimum(self.throughout + _AT_THE_END * depth**_POWER, 1.0)

    @property
    def reflection(self) -> float:
        """An estimate of the reflection coefficient of a layer that is one wavelength thick."""
        return round(0.004 + 0.12 * min(self.throughout, 1.0) ** 0.7, 3)


def _directions(dim: int) -> Array:
    """Unit vectors (n, dim) that cover half of all directions evenly."""
    count = _DIRECTIONS[dim]
    if dim == 2:
        angles = np.pi * np.arange(count) / count
        return np.column_stack([np.cos(angles), np.sin(angles)])
    height, turn = scattered(count, 2).T
    radius = np.sqrt(1 - height**2)
    return np.column_stack(
        [radius * np.cos(2 * np.pi * turn), radius * np.sin(2 * np.pi * turn), height]
    )
