"""The treatment of cut cells, in two steps between which the caller may upscale.

inspection = Inspection.of(locator, subdomain)
values = ...  # the effective medium at inspection.points
cell_values = inspection.judge(values, medium)
"""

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
    """Lines through the cells that a feature may cross, and the cells that a jump may border."""

    lines: CellLines
    bordering: Cells

    @classmethod
    def of(cls, locator: InterfaceLocator, subdomain: Subdomain) -> "Inspection":
        """The inspection of the subdomain's cells for the locator's features. Collective."""
        crossed, bordered = find_candidates(locator, subdomain)
        return cls(on_root(subdomain.comm, lambda: CellLines.through(crossed, locator)), bordered)

    @property
    def nodes(self) -> Array:
        """The nodes (n, d) of the crossed and the bordering cells."""
        return np.concatenate([self.lines.cells.x, self.bordering.x]).reshape(
            -1, self.bordering.dim
        )

    @property
    def points(self) -> Array:
        """All points (n, d) at which `judge` needs the effective medium.

        They are the nodes of the bordering cells, the same moved slightly into their cells, and the
        quadrature points of the lines.
        """
        dim = self.bordering.dim
        sides = [x.reshape(-1, dim) for x in (self.bordering.x, self.bordering.nudged)]
        return np.concatenate([*sides, self.lines.rule.points.T])

    def cell_values(
        self, values: Effective, medium: PlacedMedium, error: float = 0.0
    ) -> CellValues:
        """The nodal values of the cells that need their own, from the `values` at `points`.

        Changes below `error`, the relative error of those values, are ignored.
        """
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
        return project(self.lines, values[2 * count :], medium.equation, faint).merged_with(sides)

    def plain_cell_values(self, medium: PlacedMedium) -> CellValues:
        """The result of `judge` for a medium without fine structure, which needs no upscaling."""
        return self.cell_values(medium.unaveraged(self.points), medium)


def plain_cells(
    medium: PlacedMedium, locator: InterfaceLocator, subdomain: Subdomain
) -> CellValues:
    """The nodal values of the subdomain's cut cells, for a medium that is not upscaled.

    Collective.
    """
    inspection = Inspection.of(locator, subdomain)
    return on_root(subdomain.comm, lambda: inspection.plain_cell_values(medium))
