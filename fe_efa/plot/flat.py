"""Fields in 1D and 2D, drawn with Matplotlib, which starts quickly and needs no OpenGL."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fe_efa.numerics.mesh_layout import Layout, as_linear_mesh
from fe_efa.numerics.resampling import on_box, refine, to_curve
from fe_efa.plot.output import DPI
from fe_efa.plot.panel import HEIGHT, WIDTH, Overlay, Panel
from fe_efa.support.arrays import Array

_WIDE = 1.9  # the aspect ratio from which a field gets a row to itself
_MARGINS = (95, 65, 135, 60)  # in pixels, to the left of a field, below, to its right and above
_BAR = (20, 20)  # the colour bar's gap and width, in pixels
_CURVE = (900, 330)
_UNIFORM = 2e-3  # speeds that vary by a smaller fraction are not shown
_GREYS = 0.27  # the darkening of the colours at the highest speed
_MOST_MARKERS = 60  # the most receivers that are marked
_SOURCE = {"marker": "*", "markersize": 13, "color": "gold"}
_RECEIVER = {"marker": "v", "markersize": 6, "color": "limegreen"}
_MARKER = {"linestyle": "", "markeredgecolor": "black", "markeredgewidth": 0.5, "clip_on": False}
_LAYER = {"color": "black", "linestyle": "--", "linewidth": 0.8}


def grid_for(panels: Sequence[Panel]) -> tuple[Array, Array]:
    """The size of each panel in pixels, and the numbers of columns and rows."""
    in_a_column = np.array([1, len(panels)])
    if panels[0].dim == 1:
        return np.array(_CURVE), in_a_column
    left, _, right, _ = _MARGINS
    extent = np.ptp(panels[0].upright.layout.points, axis=0)
    if extent[0] <= _WIDE * extent[1]:
        return np.array([WIDTH, HEIGHT]), in_a_column[::-1]
    width = 3 * WIDTH // 2
    return np.array(
        [width, round((width - left - right) * extent[1] / extent[0]) + 150]
    ), in_a_column


def inches(panels: Sequence[Panel]) -> tuple[float, float]:
    """The size of a figure for the panels."""
    size, counts = grid_for(panels)
    return tuple((size * counts + 0.01) / DPI)


def arrange(figure: Any, panels: Sequence[Panel]) -> None:
    """Paint the panels on the figure. Matplotlib's own layout would draw everything twice."""
    left, below, right, above = _MARGINS
    size, counts = grid_for(panels)
    whole = size * counts
    room = size - [left + right, below + above]
    for k, panel in enumerate(panels):
        sides = room
        if panel.dim == 2:
            sides = np.ptp(panel.upright.layout.points, axis=0)
            sides *= (room / sides).min()
        row, column = divmod(k, counts[0])
        corner = size * [column, counts[1] - 1 - row] + [left, below] + (room - sides) / 2
        colours = paint(figure.add_axes([*(corner / whole), *(sides / whole)]), panel)
        if colours:
            height = max(sides[1], 0.6 * room[1])
            at = np.add(corner, [sides[0] + _BAR[0], (sides[1] - height) / 2])
            bar = figure.add_axes([*(at / whole), *(np.array([_BAR[1], height]) / whole)])
            figure.colorbar(colours, cax=bar, label=panel.label, extend=panel.overflow)


def paint(ax: Any, panel: Panel) -> Any:
    """Paint the panel on the axes.

    Return its colour scale for a colour bar, or None for a curve.
    """
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize

    ax.locator_params(steps=[1, 2, 5, 10], nbins=6)
    ax.ticklabel_format(scilimits=(-3, 6))
    speeds = panel.speeds
    if speeds is not None and np.ptp(speeds) <= _UNIFORM * speeds.max():
        speeds = None
    if panel.dim == 1:
        _paint_curve(ax, panel, speeds)
        return None
    panel = panel.upright
    points = panel.layout.points
    across, down = list(panel.overlay.axes[:2])
    ax.set(xlim=(points[:, 0].min(), points[:, 0].max()), xlabel=across)
    ax.set(ylim=(points[:, 1].min(), points[:, 1].max()), ylabel=down)
    if panel.overlay.depth == down:
        ax.set(ylim=ax.get_ylim()[::-1], ylabel=f"{down} (depth)")
    ax.set_autoscale_on(False)
    colours = ScalarMappable(Normalize(*panel.colour_range), panel.colour_map)
    _paint_field(ax, panel.layout, panel.values, speeds, colours)
    _add_overlay(ax, panel.overlay)
    ax.set_title(panel.title, pad=6 if speeds is None else 22)
    if speeds is not None:
        legend = (
            f"behind it the speed, from {speeds.min():.4g} (white) to {speeds.max():.4g} (grey)"
        )
        place = {"xycoords": "axes fraction", "xytext": (0, 7), "textcoords": "offset points"}
        ax.annotate(legend, (0.5, 1), ha="center", fontsize=9, color="0.35", **place)
    return colours


def _paint_curve(ax: Any, panel: Panel, speeds: Array | None) -> None:
    x, values = to_curve(panel.layout, panel.values)
    ax.plot(x, values, linewidth=1)
    ax.set(title=panel.title, xlabel="x", ylabel=panel.label, xlim=(x[0], x[-1]))
    if panel.limits:
        ax.set_ylim(np.add(panel.limits, 0.03 * np.ptp(panel.limits) * np.array([-1, 1])))
    if speeds is not None:
        order = np.argsort(panel.layout.points[:, 0], kind="stable")
        behind = ax.twinx()
        behind.fill_between(panel.layout.points[order, 0], speeds[order], color="0.9")
        behind.set(ylabel="speed (grey)", ylim=(0, None), zorder=ax.get_zorder() - 1)
        ax.patch.set_visible(False)
    overlay = panel.overlay
    on_the_axis = {"transform": ax.get_xaxis_transform(), **_MARKER}
    for places, style in ((overlay.receivers, _RECEIVER), (overlay.sources, _SOURCE)):
        if places is not None:
            ax.plot(places[:, 0], np.zeros(len(places)), **style, **on_the_axis)
    for end in () if overlay.undamped is None else overlay.undamped[0]:
        ax.axvline(end, **_LAYER)


def _paint_field(
    ax: Any, layout: Layout, values: Array, speeds: Array | None, colours: Any
) -> None:
    """Paint a 2D field, with its colours darkened where the speeds are high."""
    brightness = np.ones(len(values))
    if speeds is not None:
        brightness -= _GREYS * (speeds - speeds.min()) / np.ptp(speeds)
    bounds = np.column_stack([layout.points.min(axis=0), layout.points.max(axis=0)])
    counts = np.ceil(ax.bbox.size).astype(int)
    pixels = [np.linspace(low, high, 2 * n + 1)[1::2] for (low, high), n in zip(bounds, counts)]
    image = on_box(layout, values, pixels)
    if image is not None:
        rgba = colours.to_rgba(image.T, bytes=True)
        if speeds is not None:
            factor = on_box(layout, brightness, pixels, is_linear=True)
            assert factor is not None
            rgba[..., :3] = rgba[..., :3] * factor.T[..., None]
        ax.imshow(rgba, origin="lower", extent=bounds.ravel(), aspect="auto")
        return
    from matplotlib.collections import TriMesh
    from matplotlib.tri import Triangulation

    layout, data = refine(layout, {"values": values, "brightness": brightness})
    triangles, _ = as_linear_mesh(layout)
    if triangles.shape[1] == 4:
        triangles = triangles[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
    triangles = triangles[np.isfinite(data["values"][triangles]).all(axis=1)]
    rgba = colours.to_rgba(data["values"])
    rgba[:, :3] *= np.clip(data["brightness"], 1 - _GREYS, 1)[:, None]
    ax.add_collection(TriMesh(Triangulation(*layout.points.T, triangles), facecolors=rgba))


def _add_overlay(ax: Any, overlay: Overlay) -> None:
    if overlay.undamped is not None:
        x, y = overlay.undamped
        ax.plot(x[[0, 1, 1, 0, 0]], y[[0, 0, 1, 1, 0]], **_LAYER)
    for face in overlay.faces:
        ax.plot(*face.T, color="black", linewidth=2)
    if overlay.receivers is not None:
        every = len(overlay.receivers) // _MOST_MARKERS + 1
        ax.plot(*overlay.receivers[::every].T, **_RECEIVER, **_MARKER)
    if overlay.sources is not None:
        ax.plot(*overlay.sources.T, **_SOURCE, **_MARKER)
