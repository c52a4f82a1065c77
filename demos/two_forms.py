"""One laminate, two equations: the front is round for A:D²u and an ellipse for div(A grad u)."""

from pathlib import Path

import fe_efa as fe


def simulate(form: str) -> fe.Solution:
    """Across the layers both see the harmonic mean; along them the forms differ."""
    medium = fe.Medium("1.1 + sin(2*pi*x/eps)", epsilon=1e-4, form=form)
    problem = fe.WaveProblem(
        fe.Box([[-1, 1], [-1, 1]], 24),
        medium,
        end=0.8,
        degree=4,
        u="exp(-100*(x^2 + y^2))",
        receivers=[[0.45, 0], [0, 0.45]],
    )
    return fe.solve(problem)


if __name__ == "__main__":
    Path("results").mkdir(exist_ok=True)
    fe.draw(simulate("nondivergence"), "results/two-forms.png", compare=simulate("divergence"))
    print("results/two-forms.png")
