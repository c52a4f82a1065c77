"""The paper's 2D example on DOLFINx and on the compiled path, and a picture of it by PyVista.

The medium is a(x/eps) [[1, 1/2], [1/2, 1]] with an almost periodic a, on the periodic unit square.
This is what `make demo` runs. It also runs under mpiexec.
"""

import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

import numpy as np
from studies import ALMOST_PERIODIC_2D, LIMITS, square_problem

import fe_efa as fe

# VTK ends a process that has no OpenGL, so PyVista renders in one of its own.
RENDER = """
import sys, pyvista
plotter = pyvista.Plotter(off_screen=True, window_size=[950, 750])
bar = {"vertical": True, "position_x": 0.86, "position_y": 0.25, "fmt": "%.2f"}
plotter.add_mesh(pyvista.read(sys.argv[1]), scalars="u", lighting=False, scalar_bar_args=bar)
plotter.add_text("The paper's 2D example at t = 0.5, on DOLFINx", "upper_edge", font_size=11)
labels = {"xtitle": "x", "ytitle": "y", "fmt": "%.2f", "font_size": 11}
plotter.show_bounds(show_zaxis=False, use_3d_text=False, **labels)
plotter.view_xy()
plotter.screenshot(sys.argv[2])
"""


def solve_on_both(cells: int = 20) -> dict[str, tuple[fe.Solution, float]]:
    """By the name of each back end, its solution and the seconds that it took."""
    receivers = [[0.3, 0.4], [0.7, 0.1]]
    problem = square_problem(
        ALMOST_PERIODIC_2D, 0.5, 0.025, cells, degree=3, step=1e-3, receivers=receivers
    )
    runs = {}
    for backend in ("dolfinx", "fe"):
        start = time.perf_counter()
        solution = fe.solve(replace(problem, estimate=True), backend=backend)
        solution.gather()
        runs[backend] = (solution, time.perf_counter() - start)
    return runs


def exact(points: np.ndarray, t: float) -> np.ndarray:
    """The homogenized solution: two plane waves, along (1, 1) and (1, -1), and the drift t."""
    x, y = points.T
    omega = 2 * np.pi * np.sqrt(LIMITS[ALMOST_PERIODIC_2D] * np.array([3, 1]))
    waves = np.sin(2 * np.pi * np.array([x + y, x - y]))
    return t + np.cos(omega * t) @ waves / 2


def draw(solution: fe.Solution, folder: Path) -> str:
    """Write the last snapshot and a picture of it into the folder, and say what drew it."""
    folder.mkdir(parents=True, exist_ok=True)
    grid, picture = folder / "solution.vtu", folder / "solution.png"
    solution.to_pyvista().save(grid)
    rendered = subprocess.run([sys.executable, "-c", RENDER, grid, picture], capture_output=True)
    if rendered.returncode == 0:
        return f"{picture}, by PyVista"
    fe.draw(solution, picture)
    return f"{picture}, by Matplotlib, since PyVista cannot render here"


if __name__ == "__main__":
    runs = solve_on_both()
    if MPI.COMM_WORLD.rank == 0:
        for name, (solution, seconds) in zip(["on DOLFINx", "compiled"], runs.values()):
            u = solution.snapshots[-1]
            error = np.abs(u - exact(solution.points, 0.5)).max() / np.abs(u).max()
            print(
                f"{name:11}{seconds:5.1f} s, {solution.summary['micro_solves']} micro solves, "
                f"{error:.1e} from the homogenized wave"
            )
        (plain, _), (compiled, _) = runs.values()
        difference = np.abs(plain.snapshots[-1] - compiled.snapshots[-1]).max()
        print(f"difference between the two: {difference:.1e}")
        print(f"picture: {draw(plain, Path(sys.argv[1] if sys.argv[1:] else 'results/demo'))}")
