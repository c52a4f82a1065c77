"""What the routes for random media share: the size of the kernel, and the error budget."""

import math

from fe_efa.model.media.effective import Effective
from fe_efa.model.media.placed import PlacedMedium
from fe_efa.upscaling.task import COST, STANDARD_ERRORS

BETA = 5.0  # of the Kaiser kernel: a spectrum without a gap gains nothing from lower side lobes
FEW_REALISATIONS = 8  # drawn to measure the scatter where only one was asked for
SOLVE_SHARE = 1 / 10  # of `max_work`, for the solve of one realisation
SMALLEST_RADIUS = 5  # of a kernel, in correlation lengths
_RADII = {1: 300, 2: 20, 3: 8}  # the kernel's radius at the default tolerance, by dimension
_DEFAULT_TOLERANCE = 1e-3
_SLOW_RADII = 40  # kernel radii that must fit into a domain with slow variation


def kernel_radius(medium: PlacedMedium, tolerance: float) -> float:
    """The radius of the average in a random medium. The bias falls as radius^-(d + 1) at best."""
    length = max(medium.correlation_lengths)
    tighter = max(_DEFAULT_TOLERANCE / tolerance, 1.0)
    radius = length * _RADII[medium.dim] * tighter ** (1 / (medium.dim + 1))
    if not medium.stationary:  # the local medium of a formula is stationary, and has no extent
        radius = min(radius, medium.extent / _SLOW_RADII)
    return max(radius, SMALLEST_RADIUS * length)


def realisations_to_draw(samples: int) -> int:
    """How many realisations give both the mean of `samples` of them and its standard error."""
    return samples if samples > 1 else FEW_REALISATIONS


def standard_error(draws: Effective, samples: int) -> Effective:
    """The standard error of a mean of `samples` values, from draws along the first axis."""
    return draws.std() * (1 / math.sqrt(samples))


def error_budget(noise: float, bias: float, grid_error: float) -> tuple[float, str]:
    """The relative error of a mean over realisations, and the limiting factor.

    Args:
        noise: The relative standard error of the mean.
        bias: The relative error from the finite size of the micro box.
        grid_error: The relative error of the micro grid.
    """
    causes = {
        "the medium is random: raise upscaling.samples": STANDARD_ERRORS * noise,
        "the micro box is finite: a lower tolerance widens it": bias,
        COST: grid_error,
    }
    return sum(causes.values()), max(causes, key=causes.__getitem__)
