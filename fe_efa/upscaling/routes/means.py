"""Homogenized tensors that have a closed form in means, from ever finer and wider averages."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fe_efa.analysis.laminate import Layers
from fe_efa.analysis.local_medium import LocalMedium
from fe_efa.analysis.sampled.features import cloud_around
from fe_efa.analysis.sampled.scales import Scales
from fe_efa.micro.means.closed_form import MeanBox, closed_form
from fe_efa.model.media.effective import Effective
from fe_efa.numerics.kernels import Kernel
from fe_efa.parallel.ranks import on_root
from fe_efa.support.arrays import Array
from fe_efa.upscaling.calibration.points import WIDER
from fe_efa.upscaling.convergence import Level, Stop, best_of, converge
from fe_efa.upscaling.routes.random_media import BETA, FEW_REALISATIONS
from fe_efa.upscaling.solves import PointSolver
from fe_efa.upscaling.static.structure import common_pixels
from fe_efa.upscaling.task import (
    COST,
    ROUNDING,
    SAFETY,
    SEPARATION,
    STANDARD_ERRORS,
    HomogenizedTensor,
    Task,
)

_MOMENTS = (1, 3, 5, 9)  # vanishing moments p of the kernels, all tried on the same samples
_LARGEST_BETA = 30.0  # of a Kaiser kernel, whose side lobes are then near rounding
_SAMPLE_COST = 100  # in node updates of a wave
_RANDOM_SAMPLES = 2e5  # samples in the mean of a random medium
_DEEPEST = 1e-7  # the amplitude down to which spectra are measured
_PATIENCE = 4  # refinement stops after more levels than this without a gain
_FINER = 1.62  # growth in cells per edge from level to level, on a period
# The growth in cells per wavelength in a window, which also widens, by whether the medium jumps.
_WINDOW_FINER = {False: 1.03, True: 1.13}
_LEAK = 3  # the error that side lobes may leave, over their height
_CELLS = 6  # cells per wavelength, at least
# A discontinuous medium is integrated along lines: so many per wavelength, and per thin feature.
_LINES = 12
_LINES_PER_FEATURE = 2
_ALONG_LINES = 0.4  # the cells along a line grow as this power of the growth in lines
_THIN = (
    100  # the ratio of wavelength to feature size up to which lines in 2D or 3D resolve features
)
_FEW_CYCLES = 50  # in fewer layers than this, interfaces are bisected to rounding, which is cheap
_ALL_HALVINGS = 42
_SAMPLES_PER_CELL = 8
_HALVING = {False: 60, True: 10}  # samples per wavelength that a halving takes, by `by_values`
_SHEAR = 0.381966  # of lines against the other edges, so that no natural face is parallel to them


_Mean = tuple[Effective, dict[str, object]]  # effective values, and the parameters that gave them


def layers_of(local: LocalMedium) -> Layers | None:
    """The closed form of the local medium's homogenized tensor, or None if it has none."""
    medium = local.medium
    layers = Layers.across(medium.equation, local.in_space(local.directions)[0])
    if len(local.directions) == 1:
        return layers
    if not medium.equation.has_harmonic_limit(scalar=True, dim=medium.dim):
        return None
    if medium.sample(list(local.point[:, None])).isotropic:
        return layers
    cloud = cloud_around(medium, local.point, local.lengths[-1])
    return None if medium.sample(list(cloud.T)).pattern is None else layers


@dataclass(frozen=True)
class Means:
    """Evaluates a closed form by a refinement sequence of means. Methods are collective."""

    task: Task
    local: LocalMedium
    scales: Scales
    layers: Layers
    target: float  # the relative error at which refinement stops

    def limit(self) -> HomogenizedTensor | None:
        """The best homogenized tensor that the sequence gives, or None if the medium has voids."""
        medium = self.local.medium
        if medium.correlation_lengths:
            return self._of_one_realisation()
        limit = self._on_pixels() or self._refined()
        if not (np.isfinite(limit.values.packed()).all() and limit.values[None].is_positive()):
            return None
        if not (medium.equation.minimises_energy and self.local.lattice is not None):
            return limit
        slack = limit.error * limit.values.magnitude * np.eye(medium.size)
        return replace(limit, bounds=limit.values.tensor + np.array([-slack, slack]))

    @property
    def is_affordable(self) -> bool:
        """Whether the levels that give a first error estimate are within the cost limit."""
        return self._affords(self._box(1 + self._jumps))

    @property
    def _jumps(self) -> bool:
        is_read = self.local.vectors is not None
        return self.scales.discontinuous or (is_read and self.local.medium.can_jump)

    @cached_property
    def _spacing(self) -> float:
        """The spacing of samples in a smooth medium, for a target far below the tolerance too."""
        if self.target >= _DEEPEST or self._jumps:
            return self.scales.finest
        deeper = on_root(self.task.pool.comm, lambda: self.local.scales(_DEEPEST))
        # Harmonics too weak for the spectrum to show are taken to decay like the stronger ones.
        return self.scales.finest if deeper.discontinuous else deeper.finest / 1.6

    @property
    def _beta(self) -> float:
        """The parameter of a window's Kaiser kernel, whose side lobes are about exp(-beta)."""
        return min(math.log(1 / self.target) + 3, _LARGEST_BETA)

    def _box(self, level: int) -> MeanBox:
        """The box of a level: one period on ever finer grids, or ever wider and finer windows."""
        local = self.local
        if local.lattice is not None:
            return self._gridded(local.lattice, (), level, _FINER**level)
        moments: tuple[int, ...] = _MOMENTS[:1]
        if local.vectors is None:
            moments = _MOMENTS[:2] if self._jumps else _MOMENTS
        kernels = tuple(Kernel(p, beta=self._beta + p) for p in moments)
        is_expensive = self._jumps and len(local.directions) > 1
        growth = (math.sqrt(WIDER) if is_expensive else WIDER) ** level
        lengths = (self._beta + moments[-1] + 1) / math.pi * growth
        return self._gridded(
            lengths * local.edges, kernels, level, _WINDOW_FINER[self._jumps] ** level
        )

    def _gridded(
        self, edges: Array, kernels: tuple[Kernel, ...], level: int, finer: float
    ) -> MeanBox:
        local = self.local
        shortest = local.lengths[0]
        densities = np.full(len(edges), max(shortest / self._spacing, _CELLS))
        halvings = 0
        by_values = False
        if self._jumps:
            sheared = edges[0] + _SHEAR ** np.arange(1, len(edges)) @ edges[1:]
            edges = np.array([sheared, *edges[1:]])
            thinness = max(shortest / self.scales.feature, 1.0)
            densities[:] = max(_LINES, _LINES_PER_FEATURE * thinness)
            # Switching functions find features that the cells miss, but also many harmless ones.
            by_values = bool(local.medium.terms.calls) or (len(edges) > 1 and thinness < _THIN)
            if not by_values:
                densities[0] = _CELLS
            if len(edges) > 1:  # along a line the halvings do most of the work
                densities[0] *= finer ** (_ALONG_LINES - 1)
            # The errors of many crossings add up at random.
            halvings = math.ceil(math.log2(thinness / math.sqrt(self.target))) + 1 + level
            if len(edges) == 1 and local.cycles(edges)[0] < _FEW_CYCLES:
                halvings = _ALL_HALVINGS
        counts = np.ceil(local.cycles(edges) * densities * finer).astype(int) + 1
        rows = tuple(map(tuple, local.in_space(edges).tolist()))
        return MeanBox(rows, tuple(counts.tolist()), kernels, halvings, by_values)

    def _affords(self, box: MeanBox) -> bool:
        samples = box.cell_count
        if box.halvings:
            cycles = self.local.cycles(np.array(box.edges)[:1, self.local.medium.axes])[0]
            per_halving = _HALVING[box.by_values] * cycles
            along_a_line = _SAMPLES_PER_CELL * box.counts[0] + per_halving * box.halvings
            samples = along_a_line * math.prod(box.counts[1:])
        return samples * _SAMPLE_COST <= self.task.settings.max_work

    def _means(self, box: MeanBox, centre: Array, realisation: int = 0) -> tuple[Effective, float]:
        """The effective values (kernels,) in the box around the centre, and their scatter."""
        medium = replace(self.local.medium, realisation=realisation)

        def means(along: Array) -> Array:
            x = np.array(medium.embed(list(along)), dtype=float)
            values, scatter = closed_form(medium, self.layers, box, x)
            return np.column_stack([values.packed(), np.full(len(values), scatter)])

        solver = PointSolver(medium, self.task.pool, cost_log=self.task.cost_log)
        radius = 0.55 * float(np.abs(box.edges).sum(axis=0).max())
        [rows] = solver.at_each("means", (box, realisation), means, centre[None], radius)
        return Effective.unpacked(rows[:, :-1]), float(rows[0, -1])

    def _on_pixels(self) -> HomogenizedTensor | None:
        """The mean over the pixels, if the medium is nothing but one tile of them."""
        medium = self.local.medium
        pixels = common_pixels(medium)
        if not (pixels and medium.stationary and medium.pixelated):
            return None
        sides = pixels.size * pixels.count
        edges = tuple(map(tuple, self.local.in_space(np.diag(sides)).tolist()))
        box = MeanBox(edges, tuple(map(int, pixels.count)))
        values, _ = self._means(box, self.local.in_space(pixels.edge + sides / 2))
        return HomogenizedTensor(values[0], 100 * ROUNDING, _describe(box))

    def _refined(self) -> HomogenizedTensor:
        """The level and the kernel whose mean differs least from the means on earlier levels."""
        point = self.local.point
        # With jumps the errors fall erratically, and two levels may agree by chance.
        compared = 1 + self._jumps
        found = [self._means(self._box(n), point)[0] for n in range(compared)]

        def next_level(levels: Sequence[Level[_Mean]]) -> Level[_Mean] | Stop:
            best = best_of(levels)
            has_stalled = all(each is not best for each in levels[-1 - _PATIENCE :])
            has_failed = len(levels) > 1 and not math.isfinite(levels[-1].error)
            if has_stalled or has_failed:
                return Stop()
            box = self._box(len(found))
            if not self._affords(box):
                return Stop(COST)
            means, scatter = self._means(box, point)
            changes = np.max(
                [means.distance(found[-k]) / k for k in range(1, compared + 1)], axis=0
            )
            k = int(np.argmin(changes))
            floor = _LEAK * math.exp(-self._beta) if box.kernels else ROUNDING
            error = max(SAFETY * float(changes[k]), SAFETY * scatter, floor)
            if error <= self.target and box.kernels and self.local.vectors is not None:
                error = max(error, self._change_with_place(box, means[k], k))
            if self._averages_too_much(box, means[k], best):
                return Stop()
            found.append(means)
            return Level((means[k], _describe(box, k)), error, SEPARATION)

        first = Level((found[-1][0], _describe(self._box(0))), limiting_factor=COST)
        best = converge(first, next_level, self.target, keep_best=True)
        values, parameters = best.result
        return HomogenizedTensor(values, best.error, parameters, best.limiting_factor)

    def _change_with_place(self, box: MeanBox, values: Effective, kernel: int) -> float:
        """The relative change of one kernel's values when the window moves to either side.

        The moved windows hardly overlap the first. A change shows a beat that was not foreseen, or
        a formula that imitates noise.
        """
        shift = np.sum(box.edges, axis=0) / 2
        ahead, behind = (self._means(box, self.local.point + s)[0][kernel] for s in (shift, -shift))
        return float(((ahead + behind) * 0.5).distance(values))

    def _averages_too_much(self, box: MeanBox, values: Effective, best: Level[_Mean]) -> bool:
        """Whether a kernel wider than half the domain changes the value. It may only confirm it."""
        too_wide = np.linalg.norm(box.edges[-1]) > self.local.medium.extent / 2
        changed = values.distance(best.result[0]) > self.task.tolerance
        return bool(too_wide and changed and math.isfinite(best.error))

    def _of_one_realisation(self) -> HomogenizedTensor:
        """One wide mean with its scatter as the error, since no width converges in random media."""
        spacing = self.scales.finest
        dim = self.local.medium.dim
        count = math.ceil(_RANDOM_SAMPLES ** (1 / dim))
        edges = tuple(map(tuple, (count * spacing * np.eye(dim)).tolist()))
        box = MeanBox(edges, (count,) * dim, (Kernel(1, beta=BETA),))
        draws = [self._means(box, self.local.point, k)[0] for k in range(FEW_REALISATIONS)]
        scatter = Effective.concatenate(draws).std().relative_to(draws[0][0])
        limiting_factor = "the medium is random: use the method 'efa' with upscaling.samples"
        return HomogenizedTensor(
            draws[0][0], STANDARD_ERRORS * float(scatter), _describe(box), limiting_factor
        )


def _describe(box: MeanBox, kernel: int = 0) -> dict[str, object]:
    described: dict[str, object] = {"micro": "means", "box": "period", "cells": list(box.counts)}
    if not box.kernels:
        return described
    eta = float(np.linalg.norm(box.edges[-1]))
    return described | {"box": "window", "eta": eta, "p": box.kernels[kernel].p}
