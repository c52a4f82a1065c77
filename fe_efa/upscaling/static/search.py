"""The search for interfaces and high contrasts, which call for static solves. Not collective."""

import math
from dataclasses import dataclass

import numpy as np

from fe_efa.analysis.local_medium import LocalMedium
from fe_efa.analysis.sampled.jumps import (
    LINES,
    Interfaces,
    find_contours,
    find_interfaces,
    indicators_on_lines,
)
from fe_efa.analysis.sampled.scales import Scales
from fe_efa.model.media.placed import PlacedMedium
from fe_efa.support.arrays import Array

# A light cone widens with the root of the contrast, and steep slopes need fine grids in all of it.
_HIGH_CONTRAST = 100
_STEEP = 0.2  # a change of the material indicator over a 128th of the fine structure's length
_SCAN_LINES = 48  # in the scan for interfaces, which every smooth medium must pay for


@dataclass(frozen=True)
class Search:
    """What is known of the fine structure near a point before its interfaces are looked at."""

    guess: float  # a first guess at the size of the fine structure
    length: float  # its longest wavelength, as measured
    feature: float = math.inf  # the size of its thinnest features
    lattice: Array | None = (
        None  # its periods (axes, axes) in rows, if a formula or the user gives them
    )

    @classmethod
    def of(cls, local: LocalMedium, scales: Scales) -> "Search":
        """The starting point of the search in a local medium that has these scales."""
        lattice = local.lattice
        if lattice is not None and len(lattice) < len(local.medium.axes):
            lattice = None
        guess = local.lengths[-1]
        if local.vectors is None:
            guess = max(guess, local.medium.epsilon or 0.0)
        return cls(guess, scales.length, scales.feature, lattice)

    def interfaces(
        self, medium: PlacedMedium, point: Array, lines: int = LINES
    ) -> Interfaces | None:
        """The interfaces that some lines meet near a point along the medium's axes, or None.

        The lines are sized by `guess`, and then by `length` if that is much different.
        """
        found = find_interfaces(medium, point, self.guess, lines)
        if found or 0.5 < self.length / self.guess < 2:
            return found
        return find_interfaces(medium, point, self.length, lines)

    def finds_jumps(self, medium: PlacedMedium, point: Array) -> bool:
        """Whether static solves can take the medium, and it jumps near a point along its axes."""
        if not (has_static_limit(medium) and medium.can_jump):
            return False
        is_thin = self.feature < self.length / _SCAN_LINES
        return medium.stationary or is_thin or bool(self.interfaces(medium, point, _SCAN_LINES))

    def finds_extremes(self, medium: PlacedMedium, point: Array) -> bool:
        """Whether the medium is periodic, with slopes or contrasts that make waves expensive.

        In 1D waves are always cheap, and without a lattice they do better than a static window.
        """
        if not has_static_limit(medium) or len(medium.axes) < 2:
            return False
        indicators = indicators_on_lines(medium, point, self.length, _SCAN_LINES // 4)
        steep = (
            np.abs(np.diff(indicators)).max() > _STEEP or self.feature < self.length / _SCAN_LINES
        )
        if not (steep or np.ptp(indicators) > math.log(_HIGH_CONTRAST)):
            return False
        if self.lattice is not None:
            return True
        from fe_efa.analysis.sampled.lattice import find_lattice

        interfaces = find_contours(medium, point, self.length)
        return bool(interfaces and find_lattice(medium, point, interfaces, self.length, self.guess))


def has_static_limit(medium: PlacedMedium) -> bool:
    """Whether static solves can take the medium."""
    return medium.equation.minimises_energy and not medium.correlation_lengths
