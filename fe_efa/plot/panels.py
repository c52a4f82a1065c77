"""Fields side by side, each with labelled axes and a colour bar."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fe_efa.discrete import Layout
from fe_efa.plot.curves import draw_curves
from fe_efa.plot.grids import to_curve, to_grid
from fe_efa.support.arrays import AXES, Array

_WIDTH = 760  # of a panel, in pixels


@dataclass(frozen=True)
class Panel:
    """One field. Without `limits`, its colours are centred on zero."""

    title: str
    label: str
    layout: Layout
    values: Array
    limits: tuple[float, float] | None = None
    warped: bool = False


def symmetric(*fields: Array) -> tuple[float, float]:
    """Colour limits centred on zero that hold all the fields."""
    size = max(float(np.nanmax(np.abs(field))) for field in fields) or 1.0
    return -size, size


def draw_panels(panels: Sequence[Panel], path: Path | None, columns: int = 3) -> None:
    """Write the panels to an image, or show them in a window if there is no path."""
    if panels[0].layout.points.shape[1] == 1:
        draw_curves([(p.title, p.label, *to_curve(p.layout, p.values)) for p in panels], path)
        return
    plotter = render(panels, columns, off_screen=path is not None)
    plotter.show(screenshot=path or False)


def render(panels: Sequence[Panel], columns: int, off_screen: bool) -> Any:
    """A plotter that holds the panels."""
    import pyvista

    columns = min(columns, len(panels))
    rows = -(-len(panels) // columns)
    extent = np.ptp(panels[0].layout.points, axis=0)
    flat = len(extent) == 2 and not panels[0].warped
    wide = flat and extent[0] > 2.2 * extent[1]
    rows, columns = (len(panels), 1) if wide else (rows, columns)
    size = (
        (3 * _WIDTH // 2, int(0.75 * 1.5 * _WIDTH * extent[1] / extent[0]) + 190)
        if wide
        else (_WIDTH, 640)
    )
    plotter = pyvista.Plotter(
        shape=(rows, columns),
        window_size=[size[0] * columns, size[1] * rows],
        off_screen=off_screen,
        border=False,
    )
    for k, panel in enumerate(panels):
        plotter.subplot(*divmod(k, columns))
        _add(plotter, panel, k, size)
    return plotter


def _add(plotter: Any, panel: Panel, number: int, size: tuple[int, int]) -> None:
    import pyvista

    dim = panel.layout.points.shape[1]
    limits = panel.limits or symmetric(panel.values)
    grid = to_grid(panel.layout, {"values": panel.values})
    # Drawn at unit size, since VTK's clipping and labels fail for micrometres; the labels are true.
    bounds = np.reshape(grid.bounds, (3, 2))
    scale = grid.length
    bounds[np.abs(bounds) < 1e-12 * scale] = 0.0
    grid.points = (grid.points - bounds[:, 0]) / scale
    ranges = bounds.copy()
    names = [*AXES]
    if dim == 3:
        plotter.add_mesh(grid.outline(), color="grey")
        grid = grid.slice_orthogonal(**dict(zip(AXES, np.array(grid.center) * (1 + 1e-6))))
    elif panel.warped:
        grid = grid.extract_surface(algorithm=None).warp_by_scalar(
            "values", factor=0.15 / max(map(abs, limits))
        )
        ranges[2] = (np.nanmin(panel.values), np.nanmax(panel.values))
        names[2] = panel.label
    bar = {
        "title": panel.label + " " * number,
        "vertical": True,
        "position_x": 0.87,
        "position_y": 0.15,
        "height": 0.66,
        "width": 0.045,
    }
    plotter.add_mesh(
        grid,
        scalars="values",
        cmap="RdBu_r" if limits[0] == -limits[1] else "viridis",
        clim=limits,
        lighting=panel.warped,
        scalar_bar_args=bar
        | {
            "title_font_size": 18,
            "label_font_size": 15,
            "fmt": "%.3g",
            "unconstrained_font_size": True,
        },
    )
    plotter.add_text(panel.title, position="upper_edge", font_size=11)
    if dim == 2 and not panel.warped:
        _flat_view(plotter, pyvista, bounds[:2], scale, size)
        return
    titles = {f"{axis}title": name for axis, name in zip(AXES, names)}
    plotter.show_bounds(
        axes_ranges=list(ranges.flat),
        location="outer",
        fmt="%.3g",
        font_size=11,
        n_xlabels=3,
        n_ylabels=3,
        n_zlabels=3,
        use_3d_text=False,
        **titles,
    )
    plotter.view_vector((-1.0, -1.6, 1.2))
    plotter.camera.zoom(0.88)
    plotter.camera.SetWindowCenter(0.1, 0.0)


def _flat_view(
    plotter: Any, pyvista: Any, bounds: Array, scale: float, size: tuple[int, int]
) -> None:
    """Look straight down, with a frame and ticks at round numbers."""
    from matplotlib.ticker import MaxNLocator

    width, height = np.diff(bounds).ravel() / scale
    pixel = max(width / (0.86 * size[0] - 110), height / (size[1] - 130))
    plotter.enable_parallel_projection()
    centre = (width / 2 + (0.07 * size[0] - 35) * pixel, height / 2 - 12 * pixel)
    plotter.camera_position = [(*centre, 2.0), (*centre, 0.0), (0.0, 1.0, 0.0)]
    plotter.camera.parallel_scale = pixel * size[1] / 2
    corners = np.array([[0, 0], [width, 0], [width, height], [0, height]])
    lines = [point for k in range(4) for point in (corners[k - 1], corners[k])]
    for axis, (low, high) in enumerate(bounds):
        along = np.eye(2)[axis]
        across = -np.eye(2)[1 - axis] * pixel
        ticks = [
            t
            for t in MaxNLocator(5).tick_values(low, high)
            if -1e-9 <= (t - low) / (high - low) <= 1 + 1e-9
        ]
        places = [along * (t - low) / scale for t in ticks]
        lines += [point for x in places for point in (x, x + 6 * across)]
        labels = [(x + 10 * across, f"{t:.6g}") for x, t in zip(places, ticks)]
        for x, text in [
            *labels,
            (along * (width, height)[axis] / 2 + (36, 68)[axis] * across, AXES[axis]),
        ]:
            label = pyvista.Label(text, (*x, 0.01), size=17)
            label.prop.justification_horizontal = ("center", "right")[axis]
            label.prop.justification_vertical = ("top", "center")[axis]
            plotter.add_actor(label, reset_camera=False)
    plotter.add_lines(
        np.pad(lines, ((0, 0), (0, 1)), constant_values=0.001), color="black", width=1
    )
    plotter.camera.clipping_range = (0.1, 10.0)
