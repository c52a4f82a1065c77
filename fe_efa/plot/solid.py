"""Fields in space, and warped ones, with PyVista."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fe_efa.layout import Layout
from fe_efa.plot.grids import to_grid
from fe_efa.plot.panel import HEIGHT, WIDTH, Panel
from fe_efa.support.arrays import AXES, Array

_OFF_CENTRE = 1e-6  # of the box, so that no slice lies in the faces of cells
_BAR = {
    "vertical": True,
    "position_x": 0.87,
    "position_y": 0.15,
    "height": 0.66,
    "width": 0.045,
    "title_font_size": 18,
    "label_font_size": 15,
    "fmt": "%.3g",
    "unconstrained_font_size": True,
}


def render(panels: Sequence[Panel], off_screen: bool) -> Any:
    """A plotter that holds the panels in a row."""
    import pyvista

    plotter = pyvista.Plotter(
        shape=(1, len(panels)),
        window_size=[WIDTH * len(panels), HEIGHT],
        off_screen=off_screen,
        border=False,
    )
    for number, panel in enumerate(panels):
        plotter.subplot(0, number)
        _add(plotter, panel, number)
    return plotter


def _add(plotter: Any, panel: Panel, number: int) -> None:
    import pyvista

    points = panel.layout.points
    low = points.min(axis=0)
    extent = np.ptp(points, axis=0)
    # Drawn at unit size, since VTK's clipping and labels fail for micrometres; the labels are true.
    scale = float(np.linalg.norm(extent))
    ranges = np.column_stack([low, low + extent]).tolist()
    names = [*AXES]
    if panel.warped:
        grid = to_grid(
            replace(panel.layout, points=(points - low) / scale), {"values": panel.values}
        )
        height = 0.15 / max(map(abs, panel.colour_range))
        grid = grid.extract_surface(algorithm=None).warp_by_scalar("values", factor=height)
        ranges.append([np.nanmin(panel.values), np.nanmax(panel.values)])
        names[2] = panel.label
    else:
        middle = extent * (0.5 + _OFF_CENTRE)
        layout, values = _cut_by(panel.layout, panel.values, low + middle)
        grid = to_grid(replace(layout, points=(layout.points - low) / scale), {"values": values})
        grid = grid.slice_orthogonal(**dict(zip(AXES, middle / scale)))
        box = np.column_stack([np.zeros(3), extent / scale]).ravel()
        plotter.add_mesh(pyvista.Box(box).outline(), color="grey")
    plotter.add_mesh(
        grid,
        scalars="values",
        cmap=panel.colour_map,
        clim=panel.colour_range,
        lighting=panel.warped,
        scalar_bar_args=_BAR | {"title": panel.label + " " * number},  # VTK wants distinct titles
    )
    plotter.add_text(panel.title, position="upper_edge", font_size=11)
    plotter.show_bounds(
        axes_ranges=np.where(
            np.abs(ranges) < 1e-12 * np.ptp(ranges, 1)[:, None], 0, ranges
        ).ravel(),
        location="outer",
        fmt="%.3g",
        font_size=11,
        use_3d_text=False,
        **{f"n_{axis}labels": 3 for axis in AXES},
        **{f"{axis}title": name for axis, name in zip(AXES, names)},
    )
    plotter.view_vector((-1.0, -1.6, 1.2))
    plotter.camera.zoom(0.88)
    plotter.camera.SetWindowCenter(0.1, 0.0)


def _cut_by(layout: Layout, values: Array, point: Array) -> tuple[Layout, Array]:
    """The cells that the three planes through the point cut, and the values on them."""
    is_cut = np.zeros(len(layout.elements), dtype=bool)
    for x, plane in zip(layout.points.T, point):
        is_below = (x < plane)[layout.elements]
        is_cut |= is_below.any(axis=1) & ~is_below.all(axis=1)
    nodes, elements = np.unique(layout.elements[is_cut], return_inverse=True)
    return replace(layout, points=layout.points[nodes], elements=elements), values[nodes]
