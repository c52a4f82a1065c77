"""The convergence of the equation-free solution to the homogenized one as epsilon falls, in 2D."""

from collections.abc import Sequence

import numpy as np
from studies import (
    ALMOST_PERIODIC_2D,
    LIMITS,
    Curve,
    draw_rates,
    errors_expected,
    options,
    paper_average,
    spaced,
    square_problem,
)

import fe_efa as fe

ETA = 0.1
CELLS = (
    3  # the macro error cancels in the difference, so a few points do, and each takes a large box
)


def solution_error(p: int, q: int, ratios: Sequence[float], backend: str) -> Curve:
    """The largest difference at t = 0.5 for c = 0; the limit has the same mesh and steps."""
    limit = fe.solve(
        square_problem(LIMITS[ALMOST_PERIODIC_2D], 0, None, CELLS, step=0.01), backend=backend
    )
    epsilons, errors = ETA / np.array(ratios), []
    for epsilon in epsilons:
        with errors_expected():
            run = fe.solve(
                square_problem(ALMOST_PERIODIC_2D, 0, epsilon, CELLS, step=0.01),
                paper_average(ETA, p, q, 14),
                backend=backend,
            )
        errors.append(np.abs(run.snapshots[-1] - limit.snapshots[-1]).max())
    return epsilons, np.array(errors)


if __name__ == "__main__":
    chosen = options(__doc__)
    curves = {
        (p, q): solution_error(p, q, spaced(6, 26, 16), chosen.backend)
        for p, q in ((1, 0), (1, 1), (1, 2))
    }
    draw_rates(
        {"Almost periodic, 2D": curves},
        "max |U − u⁰| at t = 0.5",
        chosen.out / f"convergence-2d-{chosen.backend}.png",
    )
