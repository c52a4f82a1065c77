"""Fields side by side, each with labelled axes and a colour bar."""

from collections.abc import Sequence
from pathlib import Path

from fe_efa.plot.curves import draw_curves
from fe_efa.plot.flat import draw_flat, flat_pixels
from fe_efa.plot.grids import to_curve
from fe_efa.plot.panel import Panel
from fe_efa.plot.solid import render
from fe_efa.support.arrays import Array


def draw_panels(panels: Sequence[Panel], path: Path | None) -> None:
    """Write the panels to an image, or show them in a window if there is no path."""
    if panels[0].layout.points.shape[1] == 1:
        draw_curves([(p.title, p.label, *to_curve(p.layout, p.values)) for p in panels], path)
    elif panels[0].is_flat:
        draw_flat(panels, path)
    else:
        render(panels, off_screen=path is not None).show(screenshot=path or False)


def pixels_of(panel: Panel) -> Array:
    """The image (rows, columns, colours) of a panel in 2D or 3D."""
    if panel.is_flat:
        return flat_pixels(panel)
    plotter = render([panel], off_screen=True)
    pixels = plotter.screenshot()
    plotter.close()
    return pixels
