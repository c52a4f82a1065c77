"""Fields in the plane, with Matplotlib, which starts sooner than VTK and needs no OpenGL."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fe_efa.layout import Layout, linear_cells
from fe_efa.line import basis_at
from fe_efa.plot.grids import refine
from fe_efa.plot.panel import HEIGHT, WIDTH, Panel
from fe_efa.support.arrays import Array

_DPI = 100
_WIDE = 2.2  # the ratio of its sides from which a field gets a row to itself
_MARGINS = (95, 65, 135, 45)  # in pixels, to the left of a field, below, to its right and above
_BAR = (20, 20)  # its gap and its width
_PIXELS = 900  # along an axis of a box


def draw_flat(panels: Sequence[Panel], path: Path | None) -> None:
    """Write the panels to an image, or show them in a window if there is no path."""
    if path is not None:
        _figure(panels).savefig(path, dpi=_DPI)
        return
    from matplotlib import pyplot

    _figure(panels, pyplot.figure)
    pyplot.show()


def flat_pixels(panel: Panel) -> Array:
    """The image (rows, columns, colours) of the panel."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    canvas = FigureCanvasAgg(_figure([panel]))
    canvas.draw()
    return np.array(canvas.buffer_rgba())


def _figure(panels: Sequence[Panel], make: Any = None) -> Any:
    """The places are worked out here, since Matplotlib's own layout would draw everything twice."""
    from matplotlib.figure import Figure

    left, below, right, above = _MARGINS
    extent = np.ptp(panels[0].layout.points, axis=0)
    size = np.array([WIDTH, HEIGHT])
    counts = np.array([len(panels), 1])
    if extent[0] > _WIDE * extent[1]:
        width = 3 * WIDTH // 2
        size = np.array([width, round((width - left - right) * extent[1] / extent[0]) + 190])
        counts = counts[::-1]
    whole = size * counts
    figure = (make or Figure)(figsize=(whole + 0.01) / _DPI, dpi=_DPI)
    room = size - [left + right, below + above]
    for k, panel in enumerate(panels):
        sides = np.ptp(panel.layout.points, axis=0)
        sides *= (room / sides).min()
        row, column = divmod(k, counts[0])
        corner = size * [column, counts[1] - 1 - row] + [left, below] + (room - sides) / 2
        ax = figure.add_axes([*(corner / whole), *(sides / whole)])
        ax.set(title=panel.title, xlabel="x", ylabel="y")
        bar_height = max(sides[1], 0.6 * room[1])
        bar_corner = np.add(corner, [sides[0] + _BAR[0], (sides[1] - bar_height) / 2])
        bar = figure.add_axes([*(bar_corner / whole), *(np.array([_BAR[1], bar_height]) / whole)])
        figure.colorbar(_paint(ax, panel), cax=bar, label=panel.label)
    return figure


def _paint(ax: Any, panel: Panel) -> Any:
    layout = panel.layout
    low, high = panel.colour_range
    colours = {"cmap": panel.colour_map, "vmin": low, "vmax": high}
    bounds = np.column_stack([layout.points.min(axis=0), layout.points.max(axis=0)])
    ax.set(xlim=bounds[0], ylim=bounds[1])
    image = on_pixels(layout, panel.values)
    if image is not None:
        return ax.imshow(image.T, origin="lower", extent=bounds.ravel(), aspect="auto", **colours)
    layout, data = refine(layout, {"": panel.values})
    pieces = linear_cells(layout.reference, layout.simplex)
    if pieces.shape[1] == 4:
        pieces = pieces[:, [0, 1, 2, 0, 2, 3]]
    triangles = layout.elements[:, pieces.ravel()].reshape(-1, 3)
    triangles = triangles[np.isfinite(data[""][triangles]).all(axis=1)]
    return ax.tripcolor(*layout.points.T, triangles, data[""], shading="gouraud", **colours)


def on_pixels(layout: Layout, values: Array) -> Array | None:
    """A function at the pixels (columns, rows) of a mesh that is a grid of cells, or else None."""
    if layout.simplex:
        return None
    degree = round(len(layout.reference) ** 0.5) - 1
    unit = (layout.points - layout.points.min(axis=0)) / np.ptp(layout.points, axis=0)
    axes, index = zip(*(np.unique(np.round(x, 10), return_inverse=True) for x in unit.T))
    counts = [(len(x) - 1) // degree for x in axes]
    if len(axes[0]) * len(axes[1]) != len(values) or np.prod(counts) != len(layout.elements):
        return None
    image = np.empty([len(x) for x in axes])
    image[index] = values
    for x in axes:  # each turn does the first axis, and leaves it as the last
        vertices = x[::degree]
        pixels = (np.arange(_PIXELS) + 0.5) / _PIXELS
        cells = np.searchsorted(vertices, pixels) - 1
        weights = basis_at(degree, (pixels - vertices[cells]) / np.diff(vertices)[cells])
        image = np.einsum(
            "pa,pan->np", weights, image[cells[:, None] * degree + np.arange(degree + 1)]
        )
    return image
