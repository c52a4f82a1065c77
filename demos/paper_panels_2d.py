"""The resolved, locally averaged and equation-free solutions in 2D, for c = 0 and 1/2."""

from pathlib import Path

from mpi4py import MPI

import numpy as np
import pyvista
from studies import ALMOST_PERIODIC_2D, errors_expected, options, paper_average, square_problem

import fe_efa as fe

TIMES = [0.25, 0.5]


def fields(
    c: float, backend: str, epsilon: float = 0.025, cells: int = 60
) -> dict[str, np.ndarray]:
    """Three arrays (times, x, y) on uniform grids of the unit square."""
    width, kernel = 10 * epsilon, fe.Kernel(5, 7)
    fine = square_problem(ALMOST_PERIODIC_2D, c, epsilon, round(10 / epsilon), snapshots=2)
    with errors_expected():
        resolved = fe.solve(fine, method="dns", backend=backend)
        macro = fe.solve(
            square_problem(ALMOST_PERIODIC_2D, c, epsilon, cells, snapshots=2),
            paper_average(width, 5, 7, 16),
            backend=backend,
        )
        resolved.gather()
        macro.gather()
        points = MPI.COMM_WORLD.bcast(macro.points)
        averaged = fe.local_average(fine, TIMES, points, kernel, width, width, backend=backend)
    if MPI.COMM_WORLD.rank:  # which has no nodal arrays
        return {}

    def on_grid(points: np.ndarray, values: np.ndarray) -> np.ndarray:
        side = round(len(points) ** 0.5)
        return np.asarray(values)[:, np.lexsort(points.round(9).T[::-1])].reshape(-1, side, side)

    return {
        "Resolved": on_grid(resolved.points, resolved.snapshots[1:]),
        "Local average": on_grid(macro.points, averaged),
        "Equation-free": on_grid(macro.points, macro.snapshots[1:]),
    }


def draw(found: dict[str, np.ndarray], path: Path) -> None:
    """One row for each time, with one colour scale that is centred on zero."""
    plotter = pyvista.Plotter(shape=(2, 3), window_size=[1260, 800], off_screen=True, border=False)
    for row, t in enumerate(TIMES):
        size = np.abs(found["Resolved"][row]).max()
        for column, (name, u) in enumerate(found.items()):
            side = u.shape[1]
            grid = pyvista.ImageData(dimensions=(side, side, 1), spacing=(1 / (side - 1),) * 3)
            bar = {
                "title": "u" + " " * (3 * row + column),
                "vertical": True,
                "position_x": 0.86,
                "position_y": 0.15,
                "height": 0.65,
                "fmt": "%.2f",
                "title_font_size": 14,
                "label_font_size": 12,
            }
            plotter.subplot(row, column)
            plotter.add_mesh(
                grid,
                scalars=u[row].ravel(order="F"),
                cmap="RdBu_r",
                clim=(-size, size),
                lighting=False,
                scalar_bar_args=bar,
            )
            plotter.add_text(f"{name}, t = {t}", position="upper_edge", font_size=9)
            plotter.show_bounds(
                xtitle="x",
                ytitle="y",
                show_zaxis=False,
                n_xlabels=3,
                n_ylabels=3,
                font_size=9,
                use_3d_text=False,
            )
            plotter.view_xy()
            plotter.camera.SetWindowCenter(0.08, -0.03)
    plotter.show(screenshot=path)


if __name__ == "__main__":
    chosen = options(__doc__)
    for name, c in (("isotropic", 0.0), ("anisotropic", 0.5)):
        found = fields(c, chosen.backend)
        if not found:
            continue
        draw(found, path := chosen.out / f"{name}-{chosen.backend}.png")
        print(
            path,
            "max |equation-free - local average| = "
            f"{np.abs(found['Equation-free'] - found['Local average']).max():.2g}",
        )
