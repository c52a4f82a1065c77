"""The upscaling error |F - F^| against epsilon, for û = x² in periodic 1D and 2D media."""

from collections.abc import Sequence

import numpy as np
from studies import (
    LIMITS,
    PERIODIC_1D,
    PERIODIC_2D,
    Curve,
    draw_rates,
    errors_expected,
    options,
    paper_average,
    spaced,
)

import fe_efa as fe

ETA = 0.1


def upscaling_error(
    A: str, q: int, ratios: Sequence[float], backend: str, form: str = "nondivergence"
) -> Curve:
    """The error at epsilon = eta / ratio, at its worst over a few places in the period."""
    dim = 1 if A == PERIODIC_1D else 2
    epsilons, errors = ETA / np.array(ratios), []
    # 1 / a is far smoother in the 2D medium, whose discrete limit is exact with fewer points.
    fixed = paper_average(ETA, 1, q, 96 if dim == 1 else 16)
    for epsilon in epsilons:
        points = 0.3 + epsilon * (np.outer(np.arange(9), [0.111, 0.37][:dim]) % 1)
        with errors_expected():
            field = fe.upscale(fe.Medium(A, epsilon, form=form), points, fixed, backend=backend)
        errors.append(2 * np.abs(field.A[:, 0, 0] - LIMITS[A]).max())
    return epsilons, np.array(errors)


if __name__ == "__main__":
    chosen = options(__doc__)
    # Beyond a ratio of 60, the error for q = 5 meets the rounding of finite differences.
    panels = {
        "1D": {
            (1, q): upscaling_error(PERIODIC_1D, q, spaced(12, 60, 64), chosen.backend)
            for q in (1, 3, 5)
        },
        "2D": {
            (1, q): upscaling_error(PERIODIC_2D, q, spaced(7, 28, 40), chosen.backend)
            for q in (1, 3, 5)
        },
    }
    draw_rates(panels, "|F − F̂|", chosen.out / f"upscaling-error-{chosen.backend}.png")
