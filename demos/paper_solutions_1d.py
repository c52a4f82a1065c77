"""Equation-free, resolved and homogenized solutions in locally and almost periodic 1D media."""

import numpy as np
from matplotlib.figure import Figure
from studies import (
    ALMOST_PERIODIC,
    LOCALLY_PERIODIC,
    errors_expected,
    line_problem,
    options,
    paper_average,
)

import fe_efa as fe

EPSILON = 0.01


def solutions(
    A: str, backend: str, cells: int = 50, epsilon: float = EPSILON
) -> dict[str, fe.Solution]:
    """The three runs; the paper's macro mesh has 50 points."""
    macro = line_problem(A, epsilon, cells, step=0.5 / cells, snapshots=4)
    with errors_expected():
        return {
            "resolved": fe.solve(
                line_problem(A, epsilon, round(60 / epsilon), snapshots=4),
                method="dns",
                backend=backend,
            ),
            "homogenized": fe.solve(macro, method="homogenized", backend=backend),
            "equation-free": fe.solve(
                macro, paper_average(10 * epsilon, 3, 5, 32), backend=backend
            ),
        }


def curve(solution: fe.Solution, snapshot: int) -> tuple[np.ndarray, np.ndarray]:
    """x and u, from left to right."""
    order = np.argsort(solution.points[:, 0])
    return solution.points[order, 0], solution.snapshots[snapshot][order]


if __name__ == "__main__":
    chosen = options(__doc__)
    for name, A in (("locally-periodic", LOCALLY_PERIODIC), ("almost-periodic", ALMOST_PERIODIC)):
        runs, finer = (
            solutions(A, chosen.backend),
            solutions(A, chosen.backend, cells=400)["equation-free"],
        )
        figure = Figure(figsize=(10, 6), layout="constrained")
        for k, ax in enumerate(figure.subplots(2, 2).flat, start=1):
            for (label, run), style in zip(runs.items(), ("-", "--", "o")):
                ax.plot(*curve(run, k), style, linewidth=1, markersize=3, label=label)
            ax.plot(*curve(finer, k), ":", color="black", label="equation-free, 400 points")
            ax.set(title=f"t = {finer.snapshot_times[k]:g}", xlabel="x", ylabel="u")
        figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=4)
        figure.savefig(path := chosen.out / f"{name}-{chosen.backend}.png", dpi=100)
        print(path)
