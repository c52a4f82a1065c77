"""The parameters of a micro problem, common to all back ends."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

from fe_efa.equations.samples import Samples
from fe_efa.numerics.kernels import Kernel, time_weights
from fe_efa.support.arrays import Array

_COURANT = 0.97  # the time step of a micro problem, over a proven bound on the stable ones


@dataclass(frozen=True)
class MicroGrid:
    """An infinite grid along a medium's axes. Micro boxes are cut from it, so they can merge."""

    size: tuple[float, ...]  # the edge of a cell along each axis
    degree: int = 1
    origin: tuple[float, ...] | None = None
    integrate: bool = False  # take means of the medium over cells, not its values at points
    pixels: tuple[int, ...] | None = (
        None  # the pixels per cell, if cells are whole blocks of pixels
    )
    tile: tuple[int, ...] | None = None  # cells after which the medium is known to repeat

    def coarsened(self, factor: float) -> "MicroGrid":
        """The grid with cells that are larger by the factor."""
        return replace(self, size=tuple(h * factor for h in self.size))


@dataclass(frozen=True)
class MicroParameters:
    """All that determines a micro problem apart from the medium and the place."""

    kernel: Kernel
    eta: float  # full width of the average in space
    tau: float  # full width of the average in time; infinite for static solutions
    buffer_width: float  # how far the box extends beyond the kernel, for the waves to travel in
    grid: MicroGrid
    average_repeats: int = 1  # how often the time average is repeated
    speed: float | None = None  # if given, tau is scaled by speed / (the box's typical speed)
    uses_mean_strain: bool = False  # divide the flux by the mean strain, not the imposed strain
    boundary: str = "periodic"
    dt: float | None = None  # None: just below the box's stability limit
    # Whether the user fixed the box: each point has its own, with no margin beyond the buffer.
    is_box_fixed: bool = field(default=False, repr=False)
    # The last two fields describe the medium. They affect the estimated cost, not the result.
    fastest: float = field(default=1.0, repr=False)  # the highest wave speed
    scalar: bool = field(default=False, repr=False)  # whether A = a(x) D with a constant D

    @property
    def checkpoint_key(self) -> str:
        """The text that names these parameters' solves in checkpoints. It must never change."""
        grid = self.grid
        return (
            f"Plan(kernel={self.kernel!r}, eta={self.eta!r}, tau={self.tau!r}, "
            f"reach={self.buffer_width!r}, grid=Grid(size={grid.size!r}, degree={grid.degree!r}, "
            f"origin={grid.origin!r}, integrate={grid.integrate!r}, pixels={grid.pixels!r}, "
            f"tile={grid.tile!r}), bursts={self.average_repeats!r}, speed={self.speed!r}, "
            f"attained={self.uses_mean_strain!r}, boundary={self.boundary!r}, dt={self.dt!r})"
        )

    @property
    def is_static(self) -> bool:
        """Whether tau is infinite, so that the problem is static. That needs `uses_mean_strain`."""
        return self.tau == math.inf

    def margin(self, size: float) -> float:
        """The distance by which discrete waves outrun the true ones, on cells of that size."""
        spacing = size / self.grid.degree
        return spacing * (self.buffer_width / spacing) ** (1 / 3)

    def timing(self, A: Samples, radius: float) -> tuple[float, Array]:
        """The time step and the weights of one time average, for A and its operator's radius.

        `radius` is a bound on the spectral radius of the discrete operator.
        """
        half = self.tau / 2
        if self.speed:
            half *= self.speed / math.sqrt(A.typical)
        longest = self.dt or _COURANT * (2 / math.sqrt(radius))
        steps = max(math.ceil(half / longest - 1e-9), self.kernel.p + 2)
        return half / steps, time_weights(self.kernel, steps)

    def widened(self, factor: float) -> "MicroParameters":
        """The parameters with eta, tau and the buffer width multiplied by the factor."""
        return replace(
            self,
            eta=self.eta * factor,
            tau=self.tau * factor,
            buffer_width=self.buffer_width * factor,
        )

    def in_box_of(self, width: float, may_resize_cells: bool) -> "MicroParameters":
        """The parameters for boxes of that width: exactly, or else to the nearest whole cell."""
        grid = self.grid
        if may_resize_cells and grid.origin is None:
            sizes = tuple(width / math.ceil(width / h * (1 - 1e-9)) for h in grid.size)
            grid = replace(grid, size=sizes)
        return replace(self, buffer_width=(width - self.eta) / 2, grid=grid, is_box_fixed=True)

    def describe(self) -> dict[str, Any]:
        """The parameters as they are reported."""
        described: dict[str, Any] = {"micro": "static" if self.is_static else "wave"}
        described |= self.kernel.describe()
        described["eta"] = self.eta
        if not self.is_static:
            described["tau"] = self.tau
        if self.speed:
            described["tau_at_speed"] = self.speed
        return described | {
            "box_width": self.eta + 2 * self.buffer_width,
            "bursts": self.average_repeats,
            "degree": self.grid.degree,
            "spacing": min(self.grid.size) / self.grid.degree,
        }


def light_cone(fastest: float, tau: float) -> float:
    """The paper's buffer width: how far the fastest wave goes in tau / 2, plus 3% for sampling."""
    return 1.03 * fastest * tau / 2
