"""Selections of macro cells by their coordinates, and medium values fitted to single cells."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from fe_efa.model.media.effective import Effective
from fe_efa.support.arrays import Array, grid_points, scattered

NUDGE = 1e-7  # samples move by this fraction towards their cell's centre, to its side of a jump


@dataclass(frozen=True)
class Cells:
    """Some cells of a mesh with elements of one degree, given by their nodes' coordinates."""

    x: Array  # (cells, nodes per cell, d)
    reference: Array  # (nodes per cell, d): the nodes' coordinates in the reference cell
    simplex: bool
    degree: int

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, index: Array | slice) -> "Cells":
        return replace(self, x=self.x[index])

    @property
    def dim(self) -> int:
        """The dimension of space."""
        return self.reference.shape[1]

    @property
    def nudged(self) -> Array:
        """The coordinates of the nodes, moved a little towards the centre of their cell."""
        return self.x + NUDGE * (self.x.mean(axis=1, keepdims=True) - self.x)

    def chunks(self, size: int) -> Iterator["Cells"]:
        """The cells in chunks of `size` cells, and of one cell at least."""
        size = max(size, 1)
        return (self[first : first + size] for first in range(0, len(self), size))

    def scattered(self, count: int) -> Array:
        """`count` points (count, d) that are scattered evenly over the reference cell."""
        points = scattered(count, self.dim)
        return np.diff(np.sort(points), prepend=0.0) if self.simplex else points

    def at(self, reference: Array) -> Array:
        """The images (cells, n, d) of `reference` points, as if the cells' edges were straight."""
        exponents = grid_points([np.arange(2)] * self.dim)
        if self.simplex:
            exponents = exponents[exponents.sum(axis=1) < 2]
        at_points, at_nodes = (
            (t[:, None] ** exponents).prod(-1) for t in (reference, self.reference)
        )
        origins = self.x[:, :1]
        return origins + at_points @ np.linalg.pinv(at_nodes) @ (self.x - origins)


@dataclass(frozen=True)
class CellValues:
    """Values of a medium for single cells, used where samples at the nodes would miss features."""

    x: Array  # (cells, nodes per cell, d)
    values: Effective  # (cells, nodes per cell)
    # (cells, n): the medium's Legendre moments across each cell that the values do not reproduce,
    # divided by its mean
    lost: Array
    crossing: Array  # (cells,): the time that a wave takes to cross each cell

    @classmethod
    def whole(cls, cells: Cells, values: Effective) -> "CellValues":
        """Values at the cells' nodes that represent the medium fully, with no lost moments."""
        return cls(cells.x, values, np.zeros((len(cells), cells.degree + 3)), np.zeros(len(cells)))

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, index: Array) -> "CellValues":
        return CellValues(self.x[index], self.values[index], self.lost[index], self.crossing[index])

    def merged_with(self, others: "CellValues") -> "CellValues":
        """The values in the own cells, followed by those of `others` in any further cells."""
        rest = others[np.setdiff1d(np.arange(len(others)), self.among(others.x)[1])]
        return CellValues(
            np.concatenate([self.x, rest.x]),
            Effective.concatenate([self.values, rest.values]),
            np.concatenate([self.lost, rest.lost]),
            np.concatenate([self.crossing, rest.crossing]),
        )

    def contain(self, points: Array) -> Array:
        """For each of the points (n, d), whether it lies in the bounding box of a cell."""
        low = self.x.min(axis=1)
        high = self.x.max(axis=1)
        ranks = np.arange(min(len(self), 3 ** points.shape[1])) + 1
        near = KDTree((low + high) / 2).query(points, ranks)[1]
        return ((low[near] <= points[:, None]) & (points[:, None] <= high[near])).all(-1).any(-1)

    def among(self, x: Array) -> tuple[Array, Array]:
        """The cells that also occur in x (cells, nodes, d): their indices here, and in x."""
        if not (len(self) and len(x)) or x.shape[1:] != self.x.shape[1:]:
            return np.zeros(0, dtype=int), np.zeros(0, dtype=int)
        nearest = KDTree(self.x.mean(axis=1)).query(x.mean(axis=1))[1]
        distance = np.abs(self.x[nearest] - x).max(axis=(1, 2))
        same = np.flatnonzero(distance < 1e-6 * np.ptp(x, axis=1).max(axis=1))
        return nearest[same], same
