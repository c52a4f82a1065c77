"""The micro parameters for a medium without scale separation, from `max_frequency`."""

import math
from dataclasses import dataclass, replace

import numpy as np

from fe_efa.analysis.sampled.scales import Scales, dominant_length, resolution
from fe_efa.analysis.sampled.statistics import local_statistics
from fe_efa.analysis.symbolic.periodic_terms import CORRELATION_LENGTHS
from fe_efa.micro.parameters import MicroGrid, MicroParameters
from fe_efa.micro.static.relaxed import can_relax
from fe_efa.model.media.placed import PlacedMedium
from fe_efa.model.settings import Upscaling
from fe_efa.numerics.kernels import Kernel
from fe_efa.parallel.ranks import on_root
from fe_efa.support.arrays import Array, evenly_spread, scattered_in
from fe_efa.upscaling.calibration.fixed import (
    fixed_grid,
    fixed_kernel,
    require_affordable,
    with_fixed_box,
)
from fe_efa.upscaling.calibration.grids import pixel_grid
from fe_efa.upscaling.calibration.widths import wider
from fe_efa.upscaling.solves import MicroSolver
from fe_efa.upscaling.task import ROUNDING, SAFETY

_KERNEL = Kernel(3, 3)
_ETA = 0.8  # the width of the average in space, in shortest wavelengths
_TAU = 1.5  # the width of the average in time, in shortest periods
_PROBES = 600  # points at which the speeds are measured
_SLOWEST = 0.02  # the quantile of the speeds that counts as the lowest, to ignore stray pixels
# Cells across the kernel: as a rule, where the cost limit presses, and in a solve for comparison.
_CELLS = 24
_FEWEST_CELLS = 12
_CHECK_CELLS = 6
# The shares of `max_work` for the solve at one point, and for a solve that checks the grid.
_SOLVE_SHARE = 1 / 10
_CHECK_SHARE = 1 / 3


@dataclass(frozen=True)
class _Speeds:
    """Wave speeds over the domain. Micro problems have unit density, and so speeds of their own."""

    slowest: float  # of long waves
    micro_slowest: float
    micro_fastest: float
    scalar: bool  # whether A = a(x) D


def band_limited_parameters(
    solver: MicroSolver, settings: Upscaling, points: Array, in_time: bool = False
) -> tuple[MicroParameters, float]:
    """The micro parameters for `settings.max_frequency`, and the shortest wavelength.

    They describe a static problem where that is possible, unless the settings or `in_time` ask for
    waves. The points (n, d) matter only if the medium has no domain. Collective.
    """
    medium = solver.medium
    comm = solver.pool.comm
    frequency = settings.max_frequency
    assert frequency is not None
    probes = _probes(medium, points)
    speeds = on_root(comm, lambda: _measure_speeds(medium, probes, frequency))
    scales = on_root(comm, lambda: _fine_scales(medium, probes))

    wavelength = speeds.slowest / frequency
    eta = settings.eta or min(_ETA * wavelength, settings.box_width or math.inf)
    tau = settings.tau or _TAU * wavelength / speeds.micro_slowest
    discontinuous = scales is None or scales.discontinuous
    micro_parameters = MicroParameters(
        fixed_kernel(settings, _KERNEL),
        eta,
        tau,
        buffer_width=speeds.micro_fastest * tau / 2,
        grid=_grid(medium, eta / _CELLS, settings.degree or 1, discontinuous),
        uses_mean_strain=True,
        boundary=settings.boundary,
        fastest=speeds.micro_fastest,
    )
    in_time |= bool({"tau", "degree", "points_per_epsilon", "boundary"} & set(settings.given()))
    in_time |= solver.backend.always_waves and medium.equation.has_micro_waves
    if not in_time and can_relax(medium, speeds.scalar):
        is_local = len(medium.axes) == 1 or not medium.equation.minimises_energy
        micro_parameters = replace(
            micro_parameters, tau=math.inf, buffer_width=0.0 if is_local else eta / 2
        )
    if settings.points_per_epsilon and (epsilon := medium.epsilon or (scales and scales.length)):
        micro_parameters = replace(
            micro_parameters,
            grid=fixed_grid(medium, settings, epsilon, discontinuous or bool(medium.grids)),
        )
    else:
        micro_parameters = _resolving(solver, settings, micro_parameters, scales)
    micro_parameters = with_fixed_box(settings, micro_parameters)
    require_affordable(solver, settings, micro_parameters)
    return micro_parameters, wavelength


def _probes(medium: PlacedMedium, points: Array) -> Array:
    """Points all over the domain, so that the result does not depend on the points asked for."""
    if medium.bounds is None:
        return points[evenly_spread(len(points), _PROBES)]
    return scattered_in(medium.bounds, _PROBES)


def _measure_speeds(medium: PlacedMedium, probes: Array, frequency: float) -> _Speeds:
    """The extreme speeds, by iteration: waves see a mean over a wavelength, which they set."""
    wavelength = 0.0
    for _ in range(3):
        statistics = local_statistics(medium, probes, wavelength, count=48)
        slowest = math.sqrt(np.quantile(statistics.harmonic / statistics.density, _SLOWEST))
        wavelength = slowest / frequency
    return _Speeds(
        slowest=slowest,
        micro_slowest=math.sqrt(np.quantile(statistics.harmonic, _SLOWEST)),
        micro_fastest=math.sqrt(statistics.highest.max()),
        scalar=statistics.scalar,
    )


def _fine_scales(medium: PlacedMedium, probes: Array) -> Scales | None:
    """The scales that matter to 1%, or None if no epsilon or correlation length hints at them."""
    guess = medium.epsilon
    if medium.correlation_lengths:
        guess = CORRELATION_LENGTHS * min(medium.correlation_lengths)
    if not guess:
        return None
    return resolution(medium, probes[:4], dominant_length(medium, probes[:4], guess), 1e-2)


def _resolving(
    solver: MicroSolver,
    settings: Upscaling,
    micro_parameters: MicroParameters,
    scales: Scales | None,
) -> MicroParameters:
    """The parameters on a grid that resolves the kernel, and the medium if that is affordable.

    What the grid does not resolve is averaged over each cell.
    """
    medium = solver.medium
    degree = micro_parameters.grid.degree
    spacing = micro_parameters.eta / _CELLS
    if medium.pixelated:
        spacing = min(spacing, medium.smallest_pixel)
    elif scales:
        spacing = min(spacing, scales.finest / 2)
    micro_parameters = replace(
        micro_parameters, grid=_grid(medium, spacing, degree, micro_parameters.grid.integrate)
    )
    while solver.work(micro_parameters) > _SOLVE_SHARE * settings.max_work:
        if spacing >= micro_parameters.eta / _FEWEST_CELLS:
            break
        spacing *= 1.25
        micro_parameters = replace(
            micro_parameters, grid=_grid(medium, spacing, degree, cell_means=True)
        )
    return micro_parameters


def _grid(medium: PlacedMedium, spacing: float, degree: int, cell_means: bool) -> MicroGrid:
    """A grid whose nodes are about `spacing` apart. Only degree 1 has pixels and cell means."""
    if degree > 1:
        return MicroGrid((degree * spacing,) * len(medium.axes), degree)
    if medium.grids:
        return pixel_grid(medium, spacing)
    return MicroGrid((spacing,) * len(medium.axes), integrate=cell_means)


def grid_error(
    solver: MicroSolver, settings: Upscaling, micro_parameters: MicroParameters, calibration: Array
) -> float:
    """The relative error of the micro grid at the calibration points (n, d). Collective.

    It comes from a solve on half the spacing or, if that is too expensive, on twice the spacing.
    """
    degree = micro_parameters.grid.degree

    def on_spacing(spacing: float) -> MicroParameters:
        return replace(
            micro_parameters,
            grid=_grid(solver.medium, spacing, degree, micro_parameters.grid.integrate),
        )

    other = on_spacing(min(micro_parameters.grid.size) / degree / 2)
    if solver.work(other) > _CHECK_SHARE * settings.max_work:
        other = on_spacing(
            min(max(micro_parameters.grid.size) / degree * 2, micro_parameters.eta / _CHECK_CELLS)
        )
    values = solver.values(micro_parameters, calibration, "pilot solves")
    change = values.distance(solver.values(other, calibration, "pilot solves")).max()
    if solver.medium.stationary:  # then whatever changes with the width is error, not detail
        change += (
            solver.values(wider(micro_parameters), calibration, "pilot solves")
            .distance(values)
            .max()
        )
    return max(SAFETY * float(change), ROUNDING)
