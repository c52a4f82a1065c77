"""The convergence of the equation-free solution to the homogenized one as epsilon falls, in 1D."""

from collections.abc import Sequence

import numpy as np
from studies import (
    ALMOST_PERIODIC,
    LIMITS,
    LOCALLY_PERIODIC,
    Curve,
    draw_rates,
    errors_expected,
    line_problem,
    options,
    paper_average,
    spaced,
)

import fe_efa as fe

ETA = 0.1
POINTS = {LOCALLY_PERIODIC: 24, ALMOST_PERIODIC: 16}  # per epsilon: enough to leave 1e-9


def solution_error(A: str, p: int, q: int, ratios: Sequence[float], backend: str) -> Curve:
    """The largest difference at t = 1, with the limit solved on the same macro mesh and steps."""
    limit = fe.solve(line_problem(LIMITS[A], None, 50, step=0.01), backend=backend).snapshots[-1]
    epsilons, errors = ETA / np.array(ratios), []
    for epsilon in epsilons:
        with errors_expected():
            run = fe.solve(
                line_problem(A, epsilon, 50, step=0.01),
                paper_average(ETA, p, q, POINTS[A]),
                backend=backend,
            )
        errors.append(np.abs(run.snapshots[-1] - limit).max())
    return epsilons, np.array(errors)


if __name__ == "__main__":
    chosen = options(__doc__)
    panels = {
        "Locally periodic": {
            (p, q): solution_error(LOCALLY_PERIODIC, p, q, spaced(24, 130, 28), chosen.backend)
            for p, q in ((5, 1), (7, 2), (9, 3))
        },
        "Almost periodic": {
            (p, q): solution_error(ALMOST_PERIODIC, p, q, spaced(50, 220, 28), chosen.backend)
            for p, q in ((1, 1), (3, 2), (3, 3))
        },
    }
    draw_rates(panels, "max |U − u⁰| at t = 1", chosen.out / f"convergence-1d-{chosen.backend}.png")
