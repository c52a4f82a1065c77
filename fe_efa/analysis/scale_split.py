"""What upscaling needs to know of a medium, whether that comes from a formula or from samples.

With A(x) = s(x) B(p(x), x / eps), a `ScaleSplit` gives s and p at any points as a `SlowVariation`,
and B(p(x0), ·) at one point x0 as a `LocalMedium`.
"""

from dataclasses import dataclass, replace
from typing import Protocol

from fe_efa.analysis.interface_locator import InterfaceLocator
from fe_efa.analysis.local_medium import LocalMedium
from fe_efa.model.media.placed import PlacedMedium
from fe_efa.support.arrays import Array

REPEATS = 20  # a structure is fine if it repeats this often across the domain


@dataclass(frozen=True)
class SlowVariation:
    """The numbers that determine the homogenized tensor at n points. They cost no micro solve."""

    materials: Array  # (n,): labels; points with different ones have unrelated fine structures
    slow_parameters: Array  # (n, m): within a material, the tensor is a function of these
    slow_values: Array  # (n, w): slow values at whose extremes the tensor may be extreme too
    factors: Array  # (n, 2): the slow factors of A and of the density, which `local` leaves out
    # The sampling noise in the slow parameters. If it is positive they all share one scale, and
    # otherwise each has its own.
    noise: float = 0.0

    def __getitem__(self, index: Array) -> "SlowVariation":
        arrays = ("materials", "slow_parameters", "slow_values", "factors")
        return replace(self, **{name: getattr(self, name)[index] for name in arrays})


class ScaleSplit(Protocol):
    """A medium, divided into its fine structure and its slow variation. Points are (n, d)."""

    @property
    def medium(self) -> PlacedMedium:
        """The whole medium."""

    @property
    def length(self) -> float | None:
        """About the shortest wavelength of the fine structure; None if nothing is fine."""

    @property
    def locator(self) -> InterfaceLocator:
        """The locator of the jumps and thin features of the slow variation."""

    def slow_variation(self, points: Array) -> SlowVariation:
        """The materials, slow parameters and slow factors at the points. Collective."""

    def identities(self, points: Array) -> Array:
        """A row for each point. Equal rows mean `local` media with equal homogenized tensors."""

    def fineness(self, points: Array) -> Array:
        """Numbers (n,) proportional to 1 / period, where one structure varies in size."""

    def local(self, point: Array) -> LocalMedium:
        """The fine structure at a point (d,), without the slow factors."""

    def is_smooth(self, points: Array) -> bool:
        """Whether the slow variation has no jumps among the points. Collective."""
