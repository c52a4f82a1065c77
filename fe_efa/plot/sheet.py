"""A picture of several parts of different kinds."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fe_efa.plot.flat import paint
from fe_efa.plot.output import figure
from fe_efa.plot.panel import Panel

SheetPart = Panel | Callable[[Any], None]  # a panel, or a function that paints a subfigure

_CELL = (6.4, 4.4)  # inches
_SLENDER = 8  # the aspect ratio beyond which a field is not drawn to scale


def draw_sheet(parts: Sequence[SheetPart], path: Path | None) -> None:
    """Write the parts in two columns, or show them if there is no path. 3D fields are sliced."""
    columns = min(len(parts), 2)
    rows = math.ceil(len(parts) / columns)
    parts = [part.section.upright if isinstance(part, Panel) else part for part in parts]
    heights = [max(map(_height, parts[k * columns :][:columns])) for k in range(rows)]
    with figure(path, (_CELL[0] * columns, sum(heights)), layout="constrained") as made:
        made.get_layout_engine().set(w_pad=0.15)
        cells = made.subfigures(rows, columns, squeeze=False, height_ratios=heights)
        for cell, part in zip(cells.flat, parts):
            if isinstance(part, Panel):
                _paint(cell, part)
            else:
                part(cell)


def _ratio(panel: Panel) -> float | None:
    """The panel's height over its width, or None if it is not drawn to scale."""
    extent = np.ptp(panel.layout.points, axis=0)
    if panel.dim == 1 or extent.max() > _SLENDER * extent.min():
        return None
    return float(extent[1] / extent[0])


def _height(part: SheetPart) -> float:
    if not isinstance(part, Panel):
        return 0.85 * _CELL[1]
    ratio = _ratio(part)
    return min(1.1 + 0.7 * _CELL[0] * ratio, _CELL[1]) if ratio else 0.8 * _CELL[1]


def _paint(cell: Any, panel: Panel) -> None:
    ax = cell.subplots()
    if colours := paint(ax, panel):
        ax.set_box_aspect(_ratio(panel))
        cell.colorbar(colours, cax=ax.inset_axes([1.03, 0, 0.035, 1]), label=panel.label)
