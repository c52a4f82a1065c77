"""The parameters of a micro problem, common to both back ends."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

from fe_efa.equations.samples import Samples
from fe_efa.numerics.kernels import Kernel, time_weights
from fe_efa.support.arrays import Array

_COURANT = 0.97  # the time step of a micro problem, over a proven bound on the stable ones


@dataclass(frozen=True)
class MicroGrid:
    """An endless grid along a medium's axes. Every micro box is cut from it, so boxes can merge."""

    size: tuple[float, ...]  # of a cell
    degree: int = 1
    origin: tuple[float, ...] | None = None
    integrate: bool = False  # take means of the medium over cells, not its values at points
    pixels: tuple[int, ...] | None = None  # per cell, if cells are whole blocks of pixels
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
    buffer_width: (
        float  # how far the box extends beyond the kernel: the way that waves go meanwhile
    )
    grid: MicroGrid
    bursts: int = 1  # how often the time average is applied
    speed: float | None = None  # if given, tau is scaled by this over the box's own typical speed
    uses_mean_strain: bool = False  # divide by the average strain, not by the imposed one
    boundary: str = "periodic"
    dt: float | None = None  # None: just below the box's stability limit
    # Whether each point has a box of its own, with no margin beyond `buffer_width`, as a user
    # has asked.
    is_box_fixed: bool = field(default=False, repr=False)
    # What was known of the medium when the plan was made. It tells the cost, not the result.
    fastest: float = field(default=1.0, repr=False)  # the highest wave speed
    scalar: bool = field(default=False, repr=False)  # whether A = a(x) D

    @property
    def checkpoint_key(self) -> str:
        """The text under which checkpoints keep its solves. It must never change."""
        grid = self.grid
        return (
            f"Plan(kernel={self.kernel!r}, eta={self.eta!r}, tau={self.tau!r}, "
            f"reach={self.buffer_width!r}, grid=Grid(size={grid.size!r}, degree={grid.degree!r}, "
            f"origin={grid.origin!r}, integrate={grid.integrate!r}, pixels={grid.pixels!r}, "
            f"tile={grid.tile!r}), bursts={self.bursts!r}, speed={self.speed!r}, "
            f"attained={self.uses_mean_strain!r}, boundary={self.boundary!r}, dt={self.dt!r})"
        )

    @property
    def is_static(self) -> bool:
        """Whether it takes the limit of long times, for which the strain must be
        `uses_mean_strain`."""
        return self.tau == math.inf

    def margin(self, size: float) -> float:
        """The distance by which discrete waves outrun the true ones, on cells of that size."""
        spacing = size / self.grid.degree
        return spacing * (self.buffer_width / spacing) ** (1 / 3)

    def timing(self, A: Samples, radius: float) -> tuple[float, Array]:
        """The time step and one burst's weights, for A and its operator's spectral radius."""
        half = self.tau / 2
        if self.speed:
            half *= self.speed / math.sqrt(A.typical)
        longest = self.dt or _COURANT * (2 / math.sqrt(radius))
        steps = max(math.ceil(half / longest - 1e-9), self.kernel.p + 2)
        return half / steps, time_weights(self.kernel, steps)

    def widened(self, factor: float) -> "MicroParameters":
        """The plan with both averages wider by the factor."""
        return replace(
            self,
            eta=self.eta * factor,
            tau=self.tau * factor,
            buffer_width=self.buffer_width * factor,
        )

    def in_box_of(self, width: float, may_resize_cells: bool) -> "MicroParameters":
        """The plan with boxes of that width: exactly, or else to the nearest whole cell."""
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
            "bursts": self.bursts,
            "degree": self.grid.degree,
            "spacing": min(self.grid.size) / self.grid.degree,
        }


def light_cone(fastest: float, tau: float) -> float:
    """The paper's reach: the way of the fastest wave in half of tau, and a little for sampling."""
    return 1.03 * fastest * tau / 2
