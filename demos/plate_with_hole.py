"""A pulse from the left edge of a finely layered plate, scattered by a hole, on a Gmsh mesh."""

from pathlib import Path

import fe_efa as fe

MESH = Path(__file__).parents[1] / "meshes" / "plate.msh"


def simulate() -> fe.Solution:
    """The layers slow the pulse to sqrt(0.458) = 0.68, from the 1.05 of their arithmetic mean."""
    problem = fe.WaveProblem(
        MESH,
        fe.Medium("1.1 + sin(2*pi*x/eps)", epsilon=1e-4),
        end=2.3,
        degree=4,
        boundary={
            "left": fe.Dirichlet("exp(-((t - 0.3)/0.08)^2)"),
            "right": "absorbing",
            "default": "neumann",
        },
        receivers=[[0.3, 0.5]],
    )
    return fe.solve(problem)


if __name__ == "__main__":
    Path("results").mkdir(exist_ok=True)
    fe.draw(simulate(), "results/plate.png")
    print("results/plate.png")
