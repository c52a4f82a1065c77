"""The three parts of the error in the paper's estimate: macro, micro and upscaling."""

import numpy as np
from paper_upscaling_error import upscaling_error
from studies import (
    LIMITS,
    PERIODIC_1D,
    envelope_rate,
    errors_expected,
    options,
    paper_average,
    spaced,
)

import fe_efa as fe


def standing_wave(A: str | float, cells: int) -> fe.WaveProblem:
    """One mode between walls, with the step in proportion to the mesh."""
    return fe.WaveProblem(
        fe.Box([[0, 1]], cells),
        fe.Medium(A, 0.01),
        1.0,
        u="sin(2*pi*x)",
        step=0.5 / cells,
        estimate=False,
    )


def macro_order(backend: str) -> float:
    """Against the closed form, with a tensor whose error is negligible. The paper proves 2."""
    errors = []
    for cells in (40, 80):
        run = fe.solve(
            standing_wave(PERIODIC_1D, cells), fe.Upscaling(tolerance=1e-8), backend=backend
        )
        exact = np.sin(2 * np.pi * run.points[:, 0]) * np.cos(
            2 * np.pi * LIMITS[PERIODIC_1D] ** 0.5
        )
        errors.append(np.abs(run.snapshots[-1] - exact).max())
    return float(np.log2(errors[0] / errors[1]))


def micro_order(backend: str) -> float:
    """From three micro meshes with one kernel, so that the upscaling error cancels.

    The paper proves 2.
    """
    with errors_expected():
        runs = [
            fe.solve(standing_wave(PERIODIC_1D, 16), paper_average(0.04, 3, 5, n), backend=backend)
            for n in (100, 200, 400)
        ]
    coarse, fine = np.abs(np.diff([run.snapshots[-1] for run in runs], axis=0)).max(axis=1)
    return float(np.log2(coarse / fine))


def upscaling_order(backend: str, q: int = 2, form: str = "nondivergence") -> float:
    """The envelope's rate in epsilon / eta. The paper proves q + 2, in both forms."""
    return envelope_rate(*upscaling_error(PERIODIC_1D, q, spaced(12, 60, 40), backend, form))


if __name__ == "__main__":
    backend = options(__doc__).backend
    print(
        f"{backend}: macro {macro_order(backend):.2f}, micro {micro_order(backend):.2f}, "
        f"upscaling with q = 2 {upscaling_order(backend):.2f}"
    )
    print(
        "divergence form:",
        ", ".join(f"q = {q}: {upscaling_order(backend, q, 'divergence'):.2f}" for q in (1, 2, 3)),
    )
