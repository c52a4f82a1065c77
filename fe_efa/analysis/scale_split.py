"""What upscaling needs to know of a medium, be it read or surveyed."""

from dataclasses import dataclass, replace
from typing import Protocol

from fe_efa.analysis.interface_locator import InterfaceLocator
from fe_efa.analysis.local_medium import LocalMedium
from fe_efa.model.media.placed import PlacedMedium
from fe_efa.support.arrays import Array

REPEATS = 20  # across the domain, from which on a structure is fine


@dataclass(frozen=True)
class SlowVariation:
    """Cheap numbers at some points, from which the limit there follows."""

    materials: Array  # (n,): points with different numbers have nothing in common
    slow_parameters: Array  # (n, m): within a material, the limit is a function of these
    witnesses: Array  # (n, w): where one of these is extreme, the limit may be so too
    factors: Array  # (n, 2): the limit's tensor and density are these times those of `local`
    noise: float = 0.0  # in the traits, which are then on one scale; without it each has its own

    def __getitem__(self, index: Array) -> "SlowVariation":
        arrays = ("materials", "slow_parameters", "witnesses", "factors")
        return replace(self, **{name: getattr(self, name)[index] for name in arrays})


class ScaleSplit(Protocol):
    """A medium, divided into its fine structure and its slow variation. Points are (n, d)."""

    @property
    def medium(self) -> PlacedMedium:
        """The whole medium."""

    @property
    def length(self) -> float | None:
        """About the shortest wavelength of the fine structure; None if there is none."""

    @property
    def locator(self) -> InterfaceLocator:
        """That of the slow variation."""

    def slow_variation(self, points: Array) -> SlowVariation:
        """That of the points. Collective."""

    def identities(self, points: Array) -> Array:
        """Rows that are equal only for points whose `local` structures have the same limit."""

    def fineness(self, points: Array) -> Array:
        """Numbers (n,) that go inversely with the size of one and the same fine structure."""

    def local(self, point: Array) -> LocalMedium:
        """The fine structure at a point (d,), without its factors."""

    def is_smooth(self, points: Array) -> bool:
        """Whether the slow variation has no jumps among the points. Collective."""
