"""Whether a medium is one for static solves, and what to look for in it."""

import math
from dataclasses import dataclass

import numpy as np

from fe_efa.analysis.local_medium import LocalMedium
from fe_efa.analysis.sampled.jumps import (
    LINES,
    Interfaces,
    find_interfaces,
    find_outlines,
    indicators_on_lines,
)
from fe_efa.analysis.sampled.scales import Scales
from fe_efa.model.media.placed import PlacedMedium
from fe_efa.support.arrays import Array

# A light cone widens with the root of the contrast, and steep slopes need fine grids in all of it.
_HIGH_CONTRAST = 100
_STEEP = 0.2  # the change of the shade over a 128th of the fine structure's length
_GLANCE = 48  # lines, which every smooth medium must pay for


@dataclass(frozen=True)
class Search:
    """What is known of the fine structure near a point before its interfaces are looked at."""

    guess: float  # at its size
    length: float  # its longest wavelength, as measured
    feature: float = math.inf  # the size of its thinnest features
    lattice: Array | None = None  # its periods (axes, axes) in rows, if they are read or given

    @classmethod
    def of(cls, local: LocalMedium, scales: Scales) -> "Search":
        """That for the local structure, which has those scales."""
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
        """Those of the medium that some lines meet near a point along its axes, on either scale."""
        found = find_interfaces(medium, point, self.guess, lines)
        if found or 0.5 < self.length / self.guess < 2:
            return found
        return find_interfaces(medium, point, self.length, lines)

    def finds_jumps(self, medium: PlacedMedium, point: Array) -> bool:
        """Whether static solves can take the medium, and it jumps near a point along its axes."""
        if not (has_static_limit(medium) and medium.can_jump):
            return False
        is_thin = self.feature < self.length / _GLANCE
        return medium.stationary or is_thin or bool(self.interfaces(medium, point, _GLANCE))

    def finds_extremes(self, medium: PlacedMedium, point: Array) -> bool:
        """As `finds_jumps`, for a lattice with slopes or contrasts that make waves dear.

        In 1D they never are, and without a lattice they do better than a static window.
        """
        if not has_static_limit(medium) or len(medium.axes) < 2:
            return False
        shades = indicators_on_lines(medium, point, self.length, _GLANCE // 4)
        steep = np.abs(np.diff(shades)).max() > _STEEP or self.feature < self.length / _GLANCE
        if not (steep or np.ptp(shades) > math.log(_HIGH_CONTRAST)):
            return False
        if self.lattice is not None:
            return True
        from fe_efa.analysis.sampled.lattice import find_lattice

        marks = find_outlines(medium, point, self.length)
        return bool(marks and find_lattice(medium, point, marks, self.length, self.guess))


def has_static_limit(medium: PlacedMedium) -> bool:
    """Whether static solves can take the medium."""
    return medium.equation.minimises_energy and not medium.correlation_lengths
