"""A 6 Hz shot over folded beds a few metres thick, on a mesh that is chosen for the wave alone."""

from pathlib import Path

import numpy as np

import fe_efa as fe

PIXEL, WIDTH, DEPTH = 4.0, 3000.0, 1500.0  # metres


def velocity_model() -> fe.GriddedField:
    """A made-up model in m/s: water over random beds that fold and get faster with depth."""
    x, y = np.meshgrid(np.arange(0, WIDTH + 1, PIXEL), np.arange(-DEPTH, 1, PIXEL), indexing="ij")
    depth = -y + 120 * np.sin(x / 450) * (-y / DEPTH)
    beds = np.random.default_rng(1).normal(0, 0.12, 400)[(depth / 6).astype(int)]
    rock = (1900 + 0.7 * depth + 700 * (depth > 800)) * np.exp(beds)
    return fe.GriddedField(np.where(y > -150, 1500.0, rock), PIXEL, origin=[0, -DEPTH])


def simulate(end: float = 1.6) -> fe.Solution:
    """A free surface on top, and an absorbing layer on the other sides."""
    problem = fe.WaveProblem(
        fe.Box([[0, WIDTH], [-DEPTH, 0]]),
        fe.Medium("vp^2", fields={"vp": velocity_model()}),
        end,
        boundary={"ymax": "dirichlet", "default": "absorbing"},
        layer=250,
        sources=[fe.PointSource([900, -40], "ricker", frequency=6)],
        receivers=[[x, -40] for x in np.linspace(300, 2700, 121)],
    )
    return fe.solve(problem)


if __name__ == "__main__":
    solution = simulate()
    Path("results").mkdir(exist_ok=True)
    for view in ("traces", "medium"):
        fe.draw(solution, f"results/seismic-{view}.png", view)
        print(f"results/seismic-{view}.png")
