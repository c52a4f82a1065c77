"""The points at which the cells of a mesh need a medium, and what they make of its values there."""

from dataclasses import dataclass

import numpy as np

from fe_efa.analysis.interface_locator import InterfaceLocator
from fe_efa.model.media.effective import Effective
from fe_efa.model.media.placed import PlacedMedium
from fe_efa.parallel.ranks import on_root
from fe_efa.space.cells import Cells, CellValues
from fe_efa.space.subdomain import Subdomain
from fe_efa.support.arrays import Array
from fe_efa.upscaling.cut_cells.candidates import find_candidates
from fe_efa.upscaling.cut_cells.cell_lines import CellLines
from fe_efa.upscaling.cut_cells.projection import project

_FAINT = 1e-3  # a relative change within a cell that is left to its nodes


@dataclass(frozen=True)
class Inspection:
    """Lines through the cells that a feature may cross, and the cells that one may border on."""

    lines: CellLines
    bordering: Cells

    @classmethod
    def of(cls, locator: InterfaceLocator, subdomain: Subdomain) -> "Inspection":
        """That of the zone's cells, in a medium with that outline. Collective."""
        crossed, bordered = find_candidates(locator, subdomain)
        return cls(on_root(subdomain.comm, lambda: CellLines.through(crossed, locator)), bordered)

    @property
    def nodes(self) -> Array:
        """Those (n, d) of its cells."""
        return np.concatenate([self.lines.cells.x, self.bordering.x]).reshape(
            -1, self.bordering.dim
        )

    @property
    def points(self) -> Array:
        """All (n, d) at which it needs the medium."""
        dim = self.bordering.dim
        sides = [x.reshape(-1, dim) for x in (self.bordering.x, self.bordering.nudged)]
        return np.concatenate([*sides, self.lines.rule.points.T])

    def judge(self, values: Effective, medium: PlacedMedium, error: float = 0.0) -> CellValues:
        """The cells that need their own values, from the medium's at the points to that error."""
        shape = self.bordering.x.shape[:2]
        count = shape[0] * shape[1]
        shared, own = (
            values[k * count : (k + 1) * count].map(lambda a: a.reshape(*shape, *a.shape[1:]))
            for k in range(2)
        )
        faint = max(_FAINT, error)
        differ = (own.distance(shared) > faint).any(axis=1)
        sides = CellValues.whole(self.bordering, own)[differ]
        if not len(self.lines.cells):
            return sides
        return project(self.lines, values[2 * count :], medium.equation, faint).before(sides)

    def judge_plain(self, medium: PlacedMedium) -> CellValues:
        """The same for a medium that has no fine structure."""
        return self.judge(medium.as_it_stands(self.points), medium)


def plain_cells(
    medium: PlacedMedium, locator: InterfaceLocator, subdomain: Subdomain
) -> CellValues:
    """The values of the zone's cells that need their own, in a medium with that outline alone.

    Collective.
    """
    inspection = Inspection.of(locator, subdomain)
    return on_root(subdomain.comm, lambda: inspection.judge_plain(medium))
