"""The method "homogenized": cell problems, or the harmonic mean, in place of micro simulations."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from fe_efa.errors import InputError
from fe_efa.kernels import Kernel
from fe_efa.media.neighbourhood import look_around
from fe_efa.media.placed import PlacedMedium
from fe_efa.media.scales import Scales, measure_scales
from fe_efa.micro.plan import Grid, Plan
from fe_efa.problem import Upscaling
from fe_efa.reference.cell import homogenize_cell
from fe_efa.reference.frozen import APERIODIC, cell_at, frozen_medium
from fe_efa.reference.harmonic import harmonic_means, needs_period
from fe_efa.support.arrays import Array
from fe_efa.support.ranks import Team, job_key, on_root, together
from fe_efa.upscaling.efa import FEW, fine_length, sample
from fe_efa.upscaling.estimators import Estimator
from fe_efa.upscaling.field import EffectiveField
from fe_efa.upscaling.grids import only_pixels, pixel_grid, refinements
from fe_efa.upscaling.rows import relative_size
from fe_efa.upscaling.tuning import ROUNDING, SEPARATION, SHARE

_MOST_UNKNOWNS = {1: 200_000, 2: 170_000, 3: 40_000}  # of a cell problem solved by LU
_MOST_ITERATIVE = 300_000
_MOST_SAMPLES = 1e8  # under one harmonic mean
_MOMENTS = (1, 3, 5, 9)


def homogenize(
    medium: PlacedMedium, settings: Upscaling, points: Array, team: Team
) -> EffectiveField | None:
    """The homogenized field at the points, or None if the medium is smooth already. Collective.

    At a few points the result serves as a reference, so it is computed as closely as is cheap.
    """
    if settings.max_frequency:
        raise InputError(
            "upscaling.max_frequency belongs to the method 'efa'; 'homogenized' gives the limit"
        )
    if medium.medium.period is not None and not (medium.epsilon or medium.stationary):
        raise InputError(f"{medium.name}.period is in units of epsilon, which is not given")
    guess = fine_length(medium, team)
    if guess is None:
        return None
    exact = len(points) <= FEW or medium.stationary
    solver = _Solver(
        medium, team, settings.tolerance, 1e-12 if exact else SHARE * settings.tolerance
    )
    draft = sample(medium, points, guess, settings.tolerance, team, solver.prepare)
    return draft.finish(medium, points, settings.tolerance, len(solver.solved))


@dataclass
class _Solver:
    medium: PlacedMedium
    team: Team
    tolerance: float
    target: float
    solved: set[str] = field(default_factory=set)

    def prepare(self, pilots: Array, scales: Scales, others: Array, many: bool) -> Estimator:
        medium, dim = self.medium, len(self.medium.axes)
        pilots = pilots if len(others) else pilots[:1]
        scalar = on_root(
            self.team.comm, lambda: look_around(medium, pilots, 4.3 * scales.length).scalar
        )
        closed = medium.equation.has_harmonic_limit(scalar, medium.dim)
        tiled = medium.stationary and bool(medium.grids) and only_pixels(medium)
        if tiled and not closed:
            return self._cell_problems(self._pixel_cells(), pilots)
        if medium.medium.period is None or tiled:
            if not closed:
                raise InputError(needs_period(medium))
            return self._harmonic(pilots, scales)
        if np.size(medium.medium.period) not in (1, medium.dim):
            raise InputError(f"{medium.name}.period must be one number or {medium.dim} of them")
        period = np.broadcast_to(medium.medium.period, medium.dim)[list(medium.axes)] * (
            medium.epsilon or 0.0
        )
        if closed and dim > 1 and period.max() > 8 * scales.length:
            return self._harmonic(pilots, scales)
        return self._cell_problems(self._formula_cells(period, scales), pilots)

    def _each(
        self, label: object, work: Callable[[Array], Array], points: Array, radius: float
    ) -> Array:
        with together(self.team.comm):
            along = list(self.medium.inward(points[:, self.medium.axes], radius))
        keys = [job_key(f"{self.medium.name} {label}", x) for x in along]
        self.solved.update(keys)
        return np.array(self.team.map("cell problems", work, along, keys))

    def _formula_cells(
        self, period: Array, scales: Scales
    ) -> Iterator[tuple[Grid, tuple[int, ...]]]:
        degree = 1 if scales.rough else 7 if len(period) < 3 else 4
        for rung in itertools.count():
            # Counts are multiples of four where there are jumps, which often lie at halves and
            # quarters.
            per_length = 8 * 2**rung if scales.rough else 2 * 1.4**rung
            cells = np.maximum(np.round(period / scales.length), 1) * round(per_length)
            yield (
                Grid(tuple(period / cells), degree, integrate=scales.rough),
                tuple(map(int, cells)),
            )

    def _pixel_cells(self) -> Iterator[tuple[Grid, tuple[int, ...]]]:
        pixel = min(f.pixels(k)[1] for f in self.medium.grids.values() for k in f.directions)
        for rung in itertools.count(-1):
            grid = pixel_grid(self.medium, pixel / 2**rung)
            if grid.tile is None:
                raise InputError("the method 'homogenized' needs all tiled fields on one grid")
            if rung >= 0 or (grid.integrate and min(grid.tile) > 2):
                yield grid, grid.tile

    def _cell_problems(
        self, ladder: Iterator[tuple[Grid, tuple[int, ...]]], pilots: Array
    ) -> Estimator:
        medium, dim = self.medium, len(self.medium.axes)
        most = (
            _MOST_ITERATIVE
            if medium.equation.is_symmetric(False) and dim == 3
            else _MOST_UNKNOWNS[dim]
        )

        def solve(rung: tuple[Grid, tuple[int, ...]], points: Array) -> Array:
            def work(x: Array) -> Array:
                values, error = homogenize_cell(medium, cell_at(*rung, x), x)
                return np.append(values.packed(), error)

            return self._each(
                rung, work, points, 4 * float(np.multiply(rung[0].size, rung[1]).max())
            )

        chosen, before, error = None, None, math.inf
        for grid, cells in ladder:
            if math.prod(cells) * grid.degree**dim > most:
                break
            if chosen is None:
                self._require_period(grid, cells, pilots)
            rows = solve((grid, cells), pilots)
            if before is not None:
                error = max(
                    float(relative_size(rows[:, :-1] - before[:, :-1], rows[:, :-1]).max()),
                    ROUNDING,
                )
            chosen, before = (grid, cells), rows
            if error <= max(self.target, 1e-10, rows[:, -1].max() / 100) or (
                grid.degree == 1 and error <= self.tolerance / 30
            ):
                break
        if chosen is None or before is None:
            raise InputError(
                f"the cell problem would have more than {most} unknowns: use the method 'efa'"
            )
        rung, error = chosen, min(error, 1.0)
        parameters = {"cell_problem": True, "degree": rung[0].degree, "cells": list(rung[1])}
        return Estimator(
            lambda x: solve(rung, x)[:, :-1],
            error + float(before[:, -1].max()),
            parameters,
            SEPARATION
            if before[:, -1].max() > error
            else "the cell problem has reached its largest size",
            check=lambda x: error + solve(rung, x)[:, -1],
        )

    def _require_period(self, grid: Grid, cells: tuple[int, ...], pilots: Array) -> None:
        medium = self.medium
        along = pilots[:, medium.axes]
        mismatch = on_root(
            self.team.comm,
            lambda: min(frozen_medium(medium, cell_at(grid, cells, x), x)[1] for x in along),
        )
        if mismatch > APERIODIC:
            raise InputError(
                f"{medium.name} does not repeat with the period {medium.medium.period}: "
                f"neighbouring cells differ too much. Correct it, or use the method 'efa'"
            )

    def _harmonic(self, pilots: Array, scales: Scales) -> Estimator:
        medium, dim = self.medium, len(self.medium.axes)
        if not (scales.rough or medium.stationary) and self.target < 1e-8:
            finer = on_root(
                self.team.comm, lambda: measure_scales(medium, pilots, scales.length, 1e-7)
            )
            scales = replace(scales, finest=finer.finest / 1.6) if not finer.rough else scales
        grid, beta = next(refinements(medium, scales)), min(math.log(1 / self.target) + 5, 30.0)
        if medium.stationary and only_pixels(medium):
            grid = pixel_grid(
                medium, min(f.pixels(k)[1] for f in medium.grids.values() for k in f.directions)
            )
        kernels = [Kernel(p, beta=beta + p) for p in _MOMENTS]

        def plan(rung: int) -> Plan:
            # Each rung has a grid of its own, so that the change between them shows aliasing too.
            size = (
                grid.size if grid.origin else tuple(h * (1 + 0.03 * (rung % 3)) for h in grid.size)
            )
            return Plan(
                kernels[0],
                scales.length * (beta + 9) / math.pi * 1.3**rung,
                0.0,
                0.0,
                replace(grid, size=size),
            )

        def solve(rung: int, points: Array, k: int = 0) -> Array:
            seen, p = replace(medium, realisation=k), plan(rung)
            return self._each(
                (p, k), lambda x: harmonic_means(seen, p, kernels, x).packed(), points, 0.55 * p.eta
            )

        def samples(rung: int) -> float:
            return (plan(rung).eta / min(grid.size)) ** dim * (55 if grid.integrate else 1)

        if (
            medium.correlation_lengths
        ):  # no width converges, so take a wide one and tell the scatter
            del kernels[1:]
            room = math.inf if medium.stationary else medium.extent / 20
            wide = next(r for r in itertools.count() if samples(r) > 2e5 or plan(r + 1).eta > room)
            draws = np.array([solve(wide, pilots, k)[:, 0] for k in range(8)])
            scatter = 3 * float(relative_size(draws.std(axis=0, ddof=1), draws[0]).max())
            why = "the medium is random: use the method 'efa' with upscaling.samples"
            return Estimator(lambda x: solve(wide, x)[:, 0], scatter, {"harmonic_mean": True}, why)
        error, best, kept = math.inf, (0, 0), np.zeros(0)
        for rung in itertools.count():
            if rung and samples(rung + 1) > _MOST_SAMPLES:
                break
            rows, following = solve(rung, pilots), solve(rung + 1, pilots)
            changes = 2 * relative_size(rows - following, following).max(axis=0)
            k = int(np.argmin(changes))
            # A kernel as wide as the domain may only confirm a value: it would average slow
            # variation too.
            too_wide = len(kept) and plan(rung).eta > medium.extent / 2 and not medium.stationary
            if too_wide and relative_size(rows[:, k] - kept, kept).max() > self.tolerance:
                break
            if changes[k] < error:
                error, best, kept = max(float(changes[k]), ROUNDING), (rung, k), rows[:, k]
            if (
                error <= max(self.target / 3, self.tolerance / 30 * scales.rough)
                or rung > best[0] + 5
            ):
                break
        parameters = {"harmonic_mean": True, "eta": plan(best[0]).eta, "p": _MOMENTS[best[1]]}

        def values(x: Array, further: int = 0) -> Array:
            return solve(best[0] + further, x)[:, best[1]]

        return Estimator(
            values,
            error,
            parameters,
            SEPARATION,
            check=lambda x: 2 * relative_size(values(x, 1) - values(x), values(x)),
        )
