"""The geometry of a static micro problem."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.fft import next_fast_len
from scipy.special import i0

from fe_efa.support.arrays import Array


@dataclass(frozen=True)
class Ball:
    """A Kaiser kernel that depends on the distance from its centre alone."""

    centre: tuple[float, ...]
    radius: float
    beta: float


@dataclass(frozen=True)
class StaticBox:
    """A periodic grid of equal parallelepipeds along a medium's axes.

    Without a kernel the box is one period of the medium; with one it is a window onto the medium.
    Its `repr` names its solves in checkpoints, and so must not change.
    """

    corner: tuple[float, ...]
    steps: tuple[tuple[float, ...], ...]  # the edges of one cell
    shape: tuple[int, ...]  # the cells along each edge; one if the medium is constant along it
    on_pixels: bool  # whether the medium jumps on the faces of cells alone
    kernel: Ball | None = None

    @classmethod
    def of(
        cls, corner: Array, edges: Array, shape: Array, on_pixels: bool, kernel: Ball | None = None
    ) -> "StaticBox":
        """The box at that corner whose `edges`, given as columns, are cut into `shape` cells."""
        steps = tuple(map(tuple, (edges / shape).T.tolist()))
        return cls(tuple(corner.tolist()), steps, tuple(map(int, shape)), on_pixels, kernel)

    @property
    def matrix(self) -> Array:
        """The matrix that maps steps on the grid to vectors in space."""
        return np.transpose(self.steps)

    @property
    def cell_count(self) -> int:
        """The number of cells, which equals the number of nodes."""
        return math.prod(self.shape)

    @property
    def spacing(self) -> float:
        """The longest edge of a cell."""
        return float(np.linalg.norm(self.steps, axis=1).max())

    def points(self, position: Array) -> Array:
        """The points in space (axes, ...) at positions (axes, ...) that count cells."""
        shifts = np.tensordot(self.matrix, position, axes=1)
        return shifts + np.reshape(self.corner, (-1, *(1,) * (position.ndim - 1)))

    def shifted(self, cells: Array) -> "StaticBox":
        """The box moved by that many cells along each edge."""
        moved = replace(self, corner=tuple(self.points(cells).tolist()))
        if self.kernel is None:
            return moved
        centre = self.kernel.centre + self.matrix @ cells
        return replace(moved, kernel=replace(self.kernel, centre=tuple(centre.tolist())))

    def refined(self, factor: float, fast: bool = False) -> "StaticBox":
        """A copy with about `factor` times as many cells along each edge that has several.

        If `fast`, the numbers of cells are rounded up to suit the FFT.
        """
        before = np.array(self.shape)
        flat = (before == 1) & (not self.on_pixels)
        shape = np.where(flat, 1, np.round(before * factor))
        if fast:
            shape = np.array([next_fast_len(int(n), real=True) for n in shape])
        edges = self.matrix * np.where(flat, 1 / factor, before)
        return self.of(np.array(self.corner), edges, shape, self.on_pixels, self.kernel)

    def weights(self, shift: float) -> Array | None:
        """The kernel, with sum one, at the nodes shifted by that many cells along every edge."""
        if self.kernel is None:
            return None
        x = self.points(np.indices(self.shape) + shift)
        squared = sum((x[k] - centre) ** 2 for k, centre in enumerate(self.kernel.centre))
        inside = squared < self.kernel.radius**2
        weights = np.zeros(self.shape)
        bump = np.sqrt(1 - np.asarray(squared)[inside] / self.kernel.radius**2)
        weights[inside] = i0(self.kernel.beta * bump) - 1
        return weights / weights.sum()
