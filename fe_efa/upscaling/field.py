"""The effective medium: values at the points it was made for, and polynomials between them."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from fe_efa.equations import DIVERGENCE, EQUATIONS, Equation
from fe_efa.equations.samples import Samples, clip_eigenvalues
from fe_efa.media.placed import PlacedMedium
from fe_efa.support.arrays import Array, Coordinates, evenly_spread, scattered
from fe_efa.upscaling.rows import pack, unpack
from fe_efa.upscaling.sampling.polynomials import Basis


def witness(medium: PlacedMedium, points: Array) -> Array:
    """Values of the fine medium by which to know it again, be it a formula or a callable.

    They are taken a little off the points, which may all have one phase of the fine structure.
    The last row is a checksum of the gridded data.
    """
    some = points[evenly_spread(len(points), 20_000)]
    shifts = 1e-4 * np.roll(scattered(len(some) + 1, medium.dim)[1:], 1, axis=1)
    samples = replace(medium, bounds=None).sample(
        list((some + shifts * (points[len(points) // 2] - some)).T)
    )
    checksum = 0
    for grid in medium.grids.values():
        for slab in np.array_split(
            grid.values, min(len(grid.values), 1 + grid.values.size // 2**22)
        ):
            checksum = zlib.crc32(np.ascontiguousarray(slab, dtype="<f8").data, checksum)
    rows = pack(samples.matrices((len(some),)), samples.density)
    return np.vstack([rows, np.full(rows.shape[1], 1.0 + checksum)])


@dataclass(frozen=True, eq=False)
class EffectiveField:
    """Effective tensors `A` (n, d, d) and densities at `points` (n, d), with their errors.

    `error_estimate` is relative, max |error| / max |entry|. `standard_error` (n, d, d) is absolute
    and is None unless the medium is random. `parameters` tells what was chosen.
    """

    points: Array
    A: Array
    density: Array
    error_estimate: Array
    standard_error: Array | None
    parameters: dict[str, Any]
    micro_solves: int
    form: str
    _axes: tuple[int, ...] = field(repr=False)  # along which it varies
    _labels: Array = field(repr=False)  # each point's patch, or -1 if it was solved for on its own
    _patches: list[tuple[Basis, Array]] = field(repr=False)
    _witness: Array = field(repr=False)  # see `witness`

    @property
    def equation(self) -> Equation:
        """The equation whose coefficient it is."""
        return EQUATIONS[self.form]

    @property
    def divergence(self) -> bool:
        """Whether that is in divergence form."""
        return self.equation is DIVERGENCE

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self._along(self.points), balanced_tree=False)

    def _along(self, points: Array) -> Array:
        return points[:, self._axes] if self._axes else np.zeros((len(points), 1))

    def sample(self, x: Coordinates) -> Samples:
        """The values at any points: the patch of the nearest stored point, or its own value."""
        shape = np.broadcast_shapes(*(np.shape(c) for c in x))
        points = self._along(np.stack([np.broadcast_to(c, shape).ravel() for c in x], axis=1))
        distance, nearest = self._tree.query(points)
        A, density = self.A[nearest], self.density[nearest]
        labels = np.where(distance > 0, self._labels[nearest], -1)
        for label in np.unique(labels[labels >= 0]):
            basis, coefficients = self._patches[label]
            inside = labels == label
            tensors, densities = unpack(basis.evaluate(coefficients, points[inside]))
            lowest = np.linalg.eigvalsh(A[inside])[:, 0] / 2
            A[inside] = clip_eigenvalues(tensors, lowest, np.inf)
            density[inside] = np.maximum(densities, density[inside] / 2)
        return Samples.from_matrices(A.reshape(*shape, *A.shape[1:]), density.reshape(shape))

    def _share_guessed(self, points: Array, smooth: Callable[[], bool]) -> float:
        """The share of the points that neither a stored value nor a patch covers.

        Patches count only if `smooth()` says that no jump lies between the stored points.
        """
        along = self._along(points)
        distance, nearest = self._tree.query(along)
        covered = distance <= 1e-9 * np.ptp(self.points)
        if not covered.all() and self._patches and smooth():
            # A patch reaches as far beyond its points as they are apart.
            gaps = self._tree.query(self._along(self.points), k=2)[0][:, -1]
            reach = np.ptp(self._tree.data, axis=0).max() / 10 + np.nan_to_num(
                gaps.max(), posinf=0.0
            )
            covered |= (self._labels[nearest] >= 0) & (distance <= reach)
        return float(1 - covered.mean()) if len(points) else 0.0
