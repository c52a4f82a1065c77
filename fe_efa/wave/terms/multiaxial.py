"""How far an elastic layer must also stretch the axes along it, so that it stays stable.

Stretching an axis amplifies the waves whose phase and energy go opposite ways along it, which most
anisotropic media have (Bécache, Fauqueux and Joly 2003). A share of the same stretching along the
other axes outweighs that, and reflects a little (Meza-Fajardo and Papageorgiou 2008).
"""

from dataclasses import dataclass

import numpy as np

from fe_efa.equations.elastic import christoffel, strain_matrix
from fe_efa.support.arrays import Array, scattered

_DIRECTIONS = {2: 90, 3: 400}
_MARGIN = 1.5  # over the share that just balances
# Without any share, the shortest waves of the mesh grow even in an isotropic medium. They do so
# where the stretching is strongest, so that share rises steeply with the depth in the layer.
_AT_THE_END = 0.3
_POWER = 8
_IN_A_GUIDE = 0.03  # between two walls, where some modes run backwards
_BEDDED = (1.3, 2.5)  # the ratios of speeds over which slow beds become such guides too


def needed_ratio(tensors: Array, axis: int, dim: int) -> float:
    """That for the tensors (n, m, m) in a layer across the axis, in `dim` dimensions."""
    directions = _directions(dim)
    A = tensors[:, None]
    squares, polarisations = np.linalg.eigh(christoffel(A, directions))
    along = directions * np.eye(dim)[axis]
    mixed = strain_matrix(along).mT @ A @ strain_matrix(directions)
    # Of omega = k . group velocity, the part along the axis.
    parts = np.einsum("...im,...ij,...jm->...m", polarisations, mixed, polarisations) / squares
    backwards = max(-float(parts.min(initial=0.0)), 0.0)
    return backwards / (1 + backwards)


@dataclass(frozen=True)
class MultiaxialRatio:
    """That of a layer's stretching which the axes along it get."""

    throughout: float

    @classmethod
    def of(cls, needed: float, contrast: float, has_closed_axis: bool) -> "MultiaxialRatio":
        """That for a bulk with that need and that ratio of speeds, which may lie between walls."""
        for_guides = _IN_A_GUIDE * max(has_closed_axis, float(np.interp(contrast, _BEDDED, (0, 1))))
        return cls(_MARGIN * needed + for_guides)

    def at(self, depth: Array) -> Array:
        """Its value at depths in the layer, which go from 0 to 1."""
        return np.minimum(self.throughout + _AT_THE_END * depth**_POWER, 1.0)

    @property
    def echo(self) -> float:
        """About the share of a wave that comes back, if the layer is one wavelength thick."""
        return round(0.004 + 0.12 * min(self.throughout, 1.0) ** 0.7, 3)


def _directions(dim: int) -> Array:
    count = _DIRECTIONS[dim]
    if dim == 2:
        angles = np.pi * np.arange(count) / count
        return np.column_stack([np.cos(angles), np.sin(angles)])
    height, turn = scattered(count, 2).T
    radius = np.sqrt(1 - height**2)
    return np.column_stack(
        [radius * np.cos(2 * np.pi * turn), radius * np.sin(2 * np.pi * turn), height]
    )
