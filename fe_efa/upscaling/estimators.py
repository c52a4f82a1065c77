"""The three ways from micro solves to a tensor: the limit, a band-limited medium, and a mean."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fe_efa.kernels import Kernel
from fe_efa.media.neighbourhood import look_around
from fe_efa.media.scales import measure_scales
from fe_efa.micro.plan import Grid, Plan
from fe_efa.problem import Upscaling
from fe_efa.support.arrays import Array, evenly_spread, scattered
from fe_efa.support.ranks import on_root
from fe_efa.upscaling.grids import only_pixels, pixel_grid, refinements
from fe_efa.upscaling.rows import relative_size
from fe_efa.upscaling.sharing import MicroSolver
from fe_efa.upscaling.tuning import COST, Tuner, wider

STAGE = "micro solves"


@dataclass(frozen=True)
class Estimator:
    """Effective values (n, d * d + 1) at any points (n, d), and how far to trust them.

    The callables are collective. `check` gives the relative error at points where it may differ
    from that at the pilots, and `spread` the standard error of a random medium's values.
    """

    values: Callable[[Array], Array]
    error: float
    parameters: dict[str, Any]
    obstacle: str = ""
    check: Callable[[Array], Array] | None = None
    spread: Callable[[Array], Array] | None = None
    grows: bool = False
    plan: Plan | None = None


def tuned(tuner: Tuner) -> Estimator:
    """The mean over realisations if the medium is random, and otherwise its limit."""
    return ensemble(tuner) if tuner.solver.medium.correlation_lengths else limit(tuner)


def limit(tuner: Tuner) -> Estimator:
    """The homogenized limit of a medium with separated scales."""
    choice, solver = tuner.choose(), tuner.solver

    def values(points: Array) -> Array:
        return solver(choice.plan, points, STAGE)[0]

    def check(points: Array) -> Array:
        better = solver(wider(choice.plan), points, "checks")[0]
        return 2 * relative_size(values(points) - better, better)

    checked = (
        not tuner.settings.fixes_average
        and solver.work(wider(choice.plan)) <= tuner.settings.max_work
    )
    return Estimator(
        values,
        choice.error,
        choice.plan.describe(),
        choice.obstacle,
        check if checked else None,
        grows=choice.grows,
        plan=choice.plan,
    )


def ensemble(tuner: Tuner) -> Estimator:
    """The mean over realisations of a random medium.

    A time average of width tau lets through the medium's longest waves, which biases the mean by
    C / tau^d. Each realisation is therefore solved with tau and tau / 2, and extrapolated.
    """
    solver, settings, medium = tuner.solver, tuner.settings, tuner.solver.medium
    dim, length = medium.dim, max(medium.correlation_lengths)
    radius = (
        length * {1: 300, 2: 20, 3: 8}[dim] * max(1e-3 / settings.tolerance, 1.0) ** (1 / (dim + 1))
    )
    radius = max(radius if medium.stationary else min(radius, medium.extent / 40), 5 * length)
    # Over many correlation lengths, so that the speeds are the medium's and not one spot's.
    width = length * 4000 ** (1 / dim) if medium.stationary else 2 * radius
    around = on_root(solver.team.comm, lambda: look_around(medium, tuner.pilots, width, 4000))
    slow, fast = math.sqrt(around.harmonic.min()), math.sqrt(around.upper.max())
    solver.fastest = math.sqrt(around.highest.max())
    grid = next(refinements(medium, tuner.scales))
    # Waves travel at the effective speed, not at that of the rare peaks, and that sizes the box.
    plan = Plan(
        Kernel(1, beta=5.0), 2 * radius, 2 * radius / slow, 1.2 * radius * fast / slow, grid
    )
    small = plan.widened(min(1.0, (50 if dim == 1 else 5) * length / radius))
    frugal = replace(tuner, settings=replace(settings, max_work=settings.max_work / 30))
    resolution = frugal.choose_resolution(
        replace(small, reach=1.5 * small.reach), settings.tolerance
    )
    if resolution.error == math.inf:
        resolution = tuner.choose_resolution(small, settings.tolerance)
    plan = replace(plan, grid=resolution.plan.grid)
    while solver.work(plan) > settings.max_work / 10 and plan.eta > 10 * length:
        plan = plan.widened(1 / 1.15)
    plan = tuner.with_given(plan)
    count = settings.samples or 1

    def realisations(points: Array, count: int) -> tuple[Array, Array]:
        full, half = (
            solver(p, points, STAGE, range(count)) for p in (plan, replace(plan, tau=plan.tau / 2))
        )
        correction = (full - half) / (2**dim - 1)
        return full + correction, correction

    def spread(points: Array) -> Array:
        # A single realisation borrows its scatter from a few others.
        return realisations(points, count if count > 1 else 8)[0].std(axis=0, ddof=1) / math.sqrt(
            count
        )

    pilot = tuner.pilots[:1]
    rows, correction = (part.mean(axis=0) for part in realisations(pilot, count))
    bias, noise = (float(relative_size(part, rows)[0]) for part in (correction / 2, spread(pilot)))
    parameters = plan.describe() | {"samples": count, "bias_estimate": bias}
    causes = {
        "the medium is random: raise upscaling.samples": 3 * noise,
        "the micro box is finite: a lower tolerance widens it": bias,
        COST: resolution.error,
    }
    obstacle = max(causes, key=causes.__getitem__)
    error = resolution.error + bias + 3 * noise
    return Estimator(
        lambda x: realisations(x, count)[0].mean(axis=0),
        error,
        parameters,
        obstacle,
        spread=spread,
        plan=plan,
    )


def band_limited(solver: MicroSolver, settings: Upscaling, points: Array) -> Estimator:
    """The smooth medium that waves up to `max_frequency` cannot tell from the true one."""
    medium, frequency = solver.medium, settings.max_frequency
    assert frequency is not None
    probes = points[evenly_spread(len(points), 600)]
    if medium.bounds is not None:
        probes = medium.bounds[:, 0] + scattered(600, medium.dim) * np.diff(medium.bounds).T

    def speeds() -> tuple[float, float, float]:
        """The lowest speed of long waves, and the lowest and highest with unit density."""
        width = 0.0
        for _ in range(3):
            around = look_around(medium, probes, width, 48)
            slowest = math.sqrt(np.quantile(around.harmonic / around.density, 0.02))
            width = slowest / frequency
        return (
            slowest,
            math.sqrt(np.quantile(around.harmonic, 0.02)),
            math.sqrt(around.highest.max()),
        )

    slowest, micro_slowest, micro_fastest = on_root(solver.team.comm, speeds)
    wavelength, solver.fastest = slowest / frequency, micro_fastest
    eta = settings.eta or 0.8 * wavelength
    tau = settings.tau or 1.5 * wavelength / micro_slowest
    kernel = Kernel(
        3 if settings.p is None else settings.p, 3 if settings.q is None else settings.q
    )

    def plan(spacing: float) -> Plan:
        grid = (
            pixel_grid(medium, spacing)
            if medium.grids
            else Grid((spacing,) * len(medium.axes), integrate=rough)
        )
        return Plan(
            kernel,
            eta,
            tau,
            micro_fastest * tau / 2,
            grid,
            attained=True,
            boundary=settings.boundary,
        )

    guess = 3 * min(medium.correlation_lengths) if medium.correlation_lengths else medium.epsilon
    scales = (
        on_root(solver.team.comm, lambda: measure_scales(medium, probes[:4], guess, 1e-2))
        if guess
        else None
    )
    # Resolve the kernel and, as far as the cost limit allows, the medium; cell means do the rest.
    spacing, rough = eta / 24, scales is None or scales.rough
    if medium.grids and only_pixels(medium):
        spacing = min(
            spacing, *(f.pixels(k)[1] for f in medium.grids.values() for k in f.directions)
        )
    elif scales:
        spacing = min(spacing, scales.finest / 2)
    while solver.work(plan(spacing)) > settings.max_work / 10 and spacing < eta / 12:
        spacing, rough = spacing * 1.25, True
    chosen, pilots = plan(spacing), points[evenly_spread(len(points), 2)]
    other = plan(min(chosen.grid.size) / 2)
    if solver.work(other) > settings.max_work / 3:
        other = plan(min(max(chosen.grid.size) * 2, eta / 6))
    rows, reference = (solver(p, pilots, "pilot solves")[0] for p in (chosen, other))
    error = 2 * float(relative_size(rows - reference, reference).max())
    if medium.stationary:  # then whatever changes with the width is error, not detail
        error += 2 * float(
            relative_size(rows - solver(wider(chosen), pilots, "pilot solves")[0], rows).max()
        )
    parameters = chosen.describe() | {"max_frequency": frequency, "shortest_wavelength": wavelength}
    return Estimator(
        lambda x: solver(chosen, x, STAGE)[0],
        error,
        parameters,
        plan=chosen,
    )
