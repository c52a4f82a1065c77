"""3D fields and warped 2D fields, drawn with PyVista.

They are rendered in a child process, since VTK kills a process that has no OpenGL, and fills its
standard error with complaints if there is no display. That process runs this module's `main`.
"""

import pickle
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fe_efa.errors import SimulationError
from fe_efa.numerics.mesh_layout import Layout
from fe_efa.numerics.resampling import to_grid
from fe_efa.plot.panel import HEIGHT, WIDTH, Overlay, Panel
from fe_efa.support.arrays import AXES, Array
from fe_efa.support.environment import outside_the_job

_OFF_CENTRE = 1e-6  # the slices' offset relative to the box, so that none lies in cell faces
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


def rendered(frames: Sequence[Sequence[Panel]], show: bool = False) -> list[Array] | None:
    """The image of each row of panels, or None if VTK cannot render.

    `show` opens windows instead.
    """
    request = pickle.dumps(([list(map(_visible, panels)) for panels in frames], show))
    with tempfile.TemporaryDirectory() as folder:
        answer = Path(folder) / "images.npy"
        command = [sys.executable, "-P", "-m", __name__, str(answer)]
        child = subprocess.run(command, input=request, env=outside_the_job(), capture_output=True)
        if child.returncode == 1:
            last = child.stderr.decode(errors="replace").strip().splitlines()[-1:]
            raise SimulationError(f"PyVista failed: {''.join(last)}")
        return None if child.returncode else list(np.load(answer))


def main() -> None:
    """Render the frames pickled on standard input into the file named on the command line."""
    frames, show = pickle.load(sys.stdin.buffer)
    images = []
    for panels in frames:
        plotter = _plotter(panels, off_screen=not show)
        if show:
            plotter.show()
        else:
            images.append(plotter.screenshot())
        plotter.close()
    np.save(sys.argv[1], images)


def _visible(panel: Panel) -> Panel:
    """The panel with only the cells that its three slices cut, unless it is warped."""
    panel = replace(panel, limits=panel.colour_range, speeds=None)
    if panel.warped:
        return panel
    layout, values = _cut_by(panel.layout, panel.values, _middle(panel.layout))
    return replace(panel, layout=layout, values=values)


def _middle(layout: Layout) -> Array:
    return layout.points.min(axis=0) + np.ptp(layout.points, axis=0) * (0.5 + _OFF_CENTRE)


def _plotter(panels: Sequence[Panel], off_screen: bool) -> Any:
    """A PyVista plotter that holds the panels in a row."""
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
        unit = replace(panel.layout, points=(points - low) / scale)
        grid = to_grid(unit, {"values": panel.values})
        grid = grid.slice_orthogonal(**dict(zip(AXES, _middle(unit))))
        _add_overlay(plotter, panel.overlay, low, scale)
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
    plotter.view_vector(*_view(None if panel.warped else panel.overlay.depth))
    plotter.camera.zoom(0.88)
    plotter.camera.SetWindowCenter(0.1, 0.0)


def _view(depth: str | None) -> tuple[Array, Array]:
    """The direction in which the camera stands, and its up vector."""
    if depth is None:
        return np.array([-1.0, -1.6, 1.2]), np.eye(3)[2]
    down = AXES.index(depth)
    return np.insert([-1.0, -1.6], down, -1.2), -np.eye(3)[down]


def _add_overlay(plotter: Any, overlay: Overlay, low: Array, scale: float) -> None:
    """Add the overlay, with positions measured from `low` in units of `scale`."""
    import pyvista

    kinds = [(overlay.sources, "gold", 16), (overlay.receivers, "limegreen", 9)]
    for places, colour, size in [*kinds, *((face, "black", 5) for face in overlay.faces)]:
        if places is not None and len(places):
            style = {"color": colour, "point_size": size, "render_points_as_spheres": True}
            plotter.add_points((places - low) / scale, **style)
    if overlay.undamped is not None:
        inner = pyvista.Box(((overlay.undamped - low[:, None]) / scale).ravel())
        plotter.add_mesh(inner.outline(), color="black")


def _cut_by(layout: Layout, values: Array, point: Array) -> tuple[Layout, Array]:
    """The cells that the three planes through the point cut, and the values on them."""
    is_cut = np.zeros(len(layout.elements), dtype=bool)
    for x, plane in zip(layout.points.T, point):
        is_below = (x < plane)[layout.elements]
        is_cut |= is_below.any(axis=1) & ~is_below.all(axis=1)
    nodes, elements = np.unique(layout.elements[is_cut], return_inverse=True)
    return replace(layout, points=layout.points[nodes], elements=elements), values[nodes]


if __name__ == "__main__":
    main()
