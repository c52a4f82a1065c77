"""A log-normal medium: the mean effective tensor predicts the wave in one resolved realisation."""

import math
from dataclasses import replace
from pathlib import Path

import fe_efa as fe

SIGMA = 0.5


def simulate(length: float = 0.004) -> tuple[fe.Solution, fe.Solution]:
    """The equation-free and the resolved solution, for the given correlation length."""
    medium = fe.Medium(f"exp({SIGMA}*g)", fields={"g": fe.GaussianField(length, seed=1)})
    square = [[0, 1], [0, 1]]
    coarse = fe.WaveProblem(
        fe.Box(square, 12),
        medium,
        0.35,
        degree=4,
        u="exp(-((x - 0.5)^2 + (y - 0.5)^2) / 0.01)",
        receivers=[[0.75, 0.5]],
        tolerance=0.1,  # one realisation strays from the mean by some per cent
    )
    fine = replace(coarse, domain=fe.Box(square, round(2 / length)), degree=1)
    return fe.solve(coarse, fe.Upscaling(samples=64, tolerance=0.02)), fe.solve(fine, method="dns")


if __name__ == "__main__":
    mean, resolved = simulate()
    Path("results").mkdir(exist_ok=True)
    fe.draw(mean, "results/random.png", compare=resolved)
    A, error = mean.field.A[0, 0, 0], mean.field.standard_error[0, 0, 0]
    print(
        f"A = {A:.4f} ± {error:.4f}; the limit is "
        f"{math.exp(-(SIGMA**2) / 2):.4f}\nresults/random.png"
    )
