"""A 3D medium with a full, oscillating tensor. Resolved, it would need 10^15 unknowns."""

from pathlib import Path

import fe_efa as fe

RHO = "(1.3 + 0.4*sin(2*pi*(x + y)/eps) + 0.4*cos(2*pi*(y - z)/eps))"
B = [
    ["3 + sin(2*pi*y/eps)", "0.6 + 0.2*cos(2*pi*z/eps)", "0"],
    ["0.6 + 0.2*cos(2*pi*z/eps)", "1.5 + 0.5*sin(2*pi*(x + z)/eps)", "0"],
    ["0", "0", "1 + 0.3*cos(2*pi*x/eps)"],
]


def simulate(cells: int = 12) -> fe.Solution:
    """No B_ij depends on x_i or x_j, so the limit is known: mean(B) / mean(rho)."""
    medium = fe.Medium([[f"({entry})/{RHO}" for entry in row] for row in B], epsilon=1e-4)
    problem = fe.WaveProblem(
        fe.Box([[-1, 1]] * 3, cells),
        medium,
        end=0.5,
        degree=4,
        boundary="absorbing",
        u="exp(-25*(x^2 + y^2 + z^2))",
    )
    return fe.solve(problem)


if __name__ == "__main__":
    solution = simulate()
    Path("results").mkdir(exist_ok=True)
    fe.draw(solution, "results/cube.png")
    print(
        f"1.3 times the effective tensor:\n{(1.3 * solution.field.A[0]).round(4)}\nresults/cube.png"
    )
