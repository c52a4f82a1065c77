"""A hammer blow on a half-space. With lambda = mu, its surface wave runs at 0.9194017 vs."""

from pathlib import Path

import numpy as np

import fe_efa as fe


def simulate() -> fe.Solution:
    """The shear speed is 1, so a wavelength at the wavelet's frequency is about 1 too."""
    problem = fe.WaveProblem(
        fe.Box([[-1, 15], [0, 4]]),
        fe.Medium(form="elastic", lambda_=1, mu=1),
        end=14,
        depth="y",
        boundary={"ymin": "free", "default": "absorbing"},
        layer="outside",
        sources=[fe.PointSource([0, 0], frequency=1, force=[0, 1])],
        receivers=[[x, 0] for x in np.linspace(1, 10, 61)],
        tolerance=0.05,
    )
    return fe.solve(problem)


def speed(solution: fe.Solution) -> float:
    """From the times at which the vertical motion peaks at the farther receivers."""
    times = []
    for trace in solution.traces[:, 30:, 1].T:
        k = np.abs(trace).argmax()
        curvature, slope, _ = np.polyfit([-1, 0, 1], trace[k - 1 : k + 2], 2)
        times.append((k - slope / (2 * curvature)) * solution.times[1])
    return float(np.polyfit(times, solution.receivers[30:, 0], 1)[0])


if __name__ == "__main__":
    solution = simulate()
    print(f"the surface wave's speed: {speed(solution):.4f}")
    Path("results").mkdir(exist_ok=True)
    for view in ("solution", "traces"):
        fe.draw(solution, f"results/rayleigh-{view}.png", view)
        print(f"results/rayleigh-{view}.png")
