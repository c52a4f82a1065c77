"""The parameters and the geometry of micro problems, common to both back ends."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np

from fe_efa.kernels import Kernel, Rule, time_weights
from fe_efa.media.cells import cell_means
from fe_efa.media.placed import PlacedMedium
from fe_efa.media.samples import Samples
from fe_efa.support.arrays import Array, Coordinates


@cache
def lobatto(degree: int) -> tuple[Array, Array]:
    """The Gauss-Lobatto nodes and weights on [0, 1]."""
    legendre = np.polynomial.Legendre.basis(degree)
    nodes = np.concatenate([[-1.0], np.sort(legendre.deriv().roots().real), [1.0]])
    nodes = (nodes - nodes[::-1]) / 2
    return (nodes + 1) / 2, 1 / (degree * (degree + 1) * legendre(nodes) ** 2)


@dataclass(frozen=True)
class Grid:
    """An endless grid along a medium's axes. Every micro box is cut from it, so boxes can merge."""

    size: tuple[float, ...]  # of a cell
    degree: int = 1
    origin: tuple[float, ...] | None = None
    integrate: bool = False  # take means of the medium over cells, not its values at points
    pixels: tuple[int, ...] | None = None  # per cell, if cells are whole blocks of pixels
    tile: tuple[int, ...] | None = None  # cells after which the medium is known to repeat


@dataclass(frozen=True)
class Plan:
    """All that determines a micro problem apart from the medium and the place."""

    kernel: Kernel
    eta: float  # full width of the average in space
    tau: float  # full width of the average in time
    reach: float  # how far the box extends beyond the kernel: the way that waves go meanwhile
    grid: Grid
    bursts: int = 1  # how often the time average is applied
    speed: float | None = None  # if given, tau is scaled by this over the box's own typical speed
    attained: bool = False  # divide by the average Hessian or gradient, not the imposed one
    boundary: str = "periodic"
    dt: float | None = None  # None: just below the box's stability limit

    def margin(self, size: float) -> float:
        """The distance by which the waves of the discrete scheme outrun the true ones."""
        spacing = size / self.grid.degree
        return spacing * (self.reach / spacing) ** (1 / 3)

    def timing(self, A: Samples, radius: float) -> tuple[float, Array]:
        """The time step and one burst's weights, for an operator with the given spectral radius."""
        half = self.tau / 2 * (self.speed / math.sqrt(A.typical) if self.speed else 1.0)
        limit = 2 / math.sqrt(radius)
        steps = max(math.ceil(half / (self.dt or 0.97 * limit) - 1e-9), self.kernel.p + 2)
        return half / steps, time_weights(self.kernel, steps)

    def widened(self, factor: float) -> "Plan":
        """The plan with both averages wider."""
        return replace(
            self, eta=self.eta * factor, tau=self.tau * factor, reach=self.reach * factor
        )

    def describe(self) -> dict[str, Any]:
        """The parameters as they are reported."""
        smoothness = (
            {"q": self.kernel.q} if self.kernel.beta is None else {"beta": self.kernel.beta}
        )
        return {
            "kernel": "polynomial" if self.kernel.beta is None else "kaiser",
            "p": self.kernel.p,
            **smoothness,
            "eta": self.eta,
            "tau": self.tau,
            **({"tau_at_speed": self.speed} if self.speed else {}),
            "box_width": self.eta + 2 * self.reach,
            "bursts": self.bursts,
            "degree": self.grid.degree,
            "spacing": min(self.grid.size) / self.grid.degree,
        }


@dataclass(frozen=True)
class MicroBox:
    """Whole cells of a grid, along the medium's axes only."""

    grid: Grid
    lower: tuple[float, ...]
    cells: tuple[int, ...]

    @classmethod
    def around(cls, plan: Plan, points: Array) -> "MicroBox":
        """The smallest box whose boundary is not felt by the average at any of the points."""
        grid, lower, cells = plan.grid, [], []
        for k, (size, low, high) in enumerate(zip(grid.size, points.min(0), points.max(0))):
            origin = grid.origin[k] if grid.origin else 0.0
            radius = plan.eta / 2 + plan.reach + plan.margin(size)
            first = math.floor((low - radius - origin) / size)
            # The count does not depend on the place, so that single boxes share one shape.
            count = max(math.ceil((high - low + 2 * radius) / size) + 1, 3)
            if grid.tile and count >= grid.tile[k] >= 3:
                count = grid.tile[k]
            lower.append(origin + first * size)
            cells.append(count)
        return cls(grid, tuple(lower), tuple(cells))

    @property
    def shape(self) -> tuple[int, ...]:
        """Nodes per axis, without the periodic images at the upper ends."""
        return tuple(n * self.grid.degree for n in self.cells)

    @cached_property
    def nodes(self) -> list[Rule]:
        """The Gauss-Lobatto rule along each axis; for degree 1 the trapezoidal rule."""
        t, w = lobatto(self.grid.degree)
        w = np.append(2 * w[0], w[1:-1])
        return [
            Rule((low + size * (np.arange(n)[:, None] + t[:-1])).ravel(), np.tile(w, n), n * size)
            for low, size, n in zip(self.lower, self.grid.size, self.cells)
        ]

    def sites(self, divergence: bool) -> list[Rule]:
        """Where A and the flux live: at the nodes, but mid-cell in divergence form of degree 1."""
        if not divergence or self.grid.degree > 1:
            return self.nodes
        return [replace(r, nodes=r.nodes + h / 2) for r, h in zip(self.nodes, self.grid.size)]

    def sample(self, medium: PlacedMedium, x: Coordinates) -> Samples:
        """The medium as the grid sees it, at sites given along its axes."""
        if self.grid.integrate:
            return cell_means(medium, x, self.grid.size, self.grid.pixels)
        return medium.sample(medium.embed(x))

    def stiffness(self, medium: PlacedMedium, A: Samples) -> float:
        """A bound on the operator's spectral radius, over that of d²/dx² on cells of size one."""
        h = dict(zip(medium.axes, self.grid.size))
        terms = {
            (i, j): (1 if i == j else 2) / (h[i] * h[j])
            for i, j in A.entries
            if i in h and j in h and (i == j or medium.divergence)
        }
        if A.isotropic:
            return A.largest * sum(terms.values())
        return float(np.max(sum(np.abs(A[ij]) * factor for ij, factor in terms.items())))


@dataclass(frozen=True)
class Response:
    """Time averages over a box, one for each imposed unit gradient or Hessian k.

    In divergence form flux[i, k] is (A grad u_k)_i and attained[m, k] is d_m u_k. Otherwise
    flux[0, k] is A:D²u_k, and attained[m, k] is the factor of the m-th distinct entry of A in it.
    If A = a(x) `pattern`, one solve stands for all, and a is the only entry.
    """

    flux: Array  # (rows, loads, *sites)
    attained: Array | None  # (loads, loads, *sites)
    samples: Samples
    pattern: Array | None = None


@dataclass(frozen=True)
class Backend:
    """A way to solve micro problems."""

    name: str
    # (medium, box, plan, whether all of `attained` is wanted, the points of interest)
    respond: Callable[[PlacedMedium, MicroBox, Plan, bool, Array | None], Response]
    # (medium, box, plan, point) -> the non-divergence tensor there, if there is a quicker way
    tensor: Callable[[PlacedMedium, MicroBox, Plan, Array], Array] | None = None
    # (medium, box, plan) -> the factor by which a micro solution grows
    growth: Callable[[PlacedMedium, MicroBox, Plan], float] | None = None
    high_order: bool = False
