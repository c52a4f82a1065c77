"""A pulse that has travelled for T ~ 1 / eps², resolved, and effective with and without dispersion.

In the limit of fine layers a pulse keeps its shape for ever. The true one obeys

    omega² = A k² - D k⁴,    with D of the size eps²,

so its short waves fall behind, and after a time of the order 1 / eps² they are a train of ripples.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import fe_efa as fe

SPEED = 0.21**0.25  # of long waves: the root of the harmonic mean of A


def simulate(epsilon: float = 1 / 100, laps: int = 80) -> dict[str, fe.Solution]:
    """On a ring of length 1, so that the two halves of the pulse meet again after each lap."""
    problem = fe.WaveProblem(
        fe.Box([[0, 1]], 40),
        fe.Medium("1.1 + sin(2*pi*x/eps)", epsilon),
        end=(laps + 0.25) / SPEED,
        degree=4,
        boundary="periodic",
        u="exp(-((x - 0.5)/0.07)^2)",
        estimate=False,  # which would rightly warn of the first run
    )
    resolving = replace(problem, domain=fe.Box([[0, 1]], round(12 / epsilon)))
    return {
        "without dispersion": fe.solve(problem, fe.Upscaling(tolerance=1e-6)),
        "with dispersion": fe.solve(problem, fe.Upscaling(tolerance=1e-6, dispersion=True)),
        "resolved": fe.solve(resolving, method="dns"),
    }


def last_snapshot(solution: fe.Solution) -> tuple[np.ndarray, np.ndarray]:
    """x and u, from left to right."""
    order = np.argsort(solution.points[:, 0])
    return solution.points[order, 0], solution.snapshots[-1][order]


if __name__ == "__main__":
    styles = {
        "resolved": {"color": "0.75", "linewidth": 5},
        "without dispersion": {"color": "C1", "linestyle": "--"},
        "with dispersion": {"color": "C0"},
    }
    solutions = simulate()
    figure = Figure(figsize=(7, 3.4), layout="constrained")
    ax = figure.subplots()
    for name, style in styles.items():
        nodes = solutions[name].summary["unknowns"]
        ax.plot(*last_snapshot(solutions[name]), label=f"{name}, {nodes} nodes", **style)
    ax.set(xlabel="x", ylabel="u", xlim=(0, 1), title="Two pulses after 80 laps of 100 periods")
    figure.legend(loc="outside lower center", ncols=3, frameon=False, fontsize="small")
    Path("results").mkdir(exist_ok=True)
    figure.savefig("results/dispersion.png", dpi=100)
    print("results/dispersion.png")
