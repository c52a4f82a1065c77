"""The choice of the settings that a problem leaves open, before a run and after its estimate."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from fe_efa.accuracy.comparison_run import BAND_POWER, highest_degree
from fe_efa.accuracy.estimate import WaveError
from fe_efa.accuracy.flat_interfaces import NO_INTERFACES, FlatInterfaces, find_interfaces
from fe_efa.accuracy.layer_thickness import layer_thickness
from fe_efa.accuracy.prediction import SMALL_WORK, WavePrediction, probes
from fe_efa.analysis.scale_split import ScaleSplit
from fe_efa.analysis.splitting import split_scales
from fe_efa.model.box import Box
from fe_efa.model.media.placed import PlacedMedium
from fe_efa.model.problem import WaveProblem
from fe_efa.model.settings import Upscaling
from fe_efa.parallel.ranks import TaskPool, on_root, pooled_memory
from fe_efa.simulation.averaged_data import may_be_fine, with_averaged_data
from fe_efa.simulation.backends import require_capable
from fe_efa.simulation.medium_analysis import finest_feature
from fe_efa.simulation.meshing import most_bytes
from fe_efa.simulation.methods import allowing_voids
from fe_efa.simulation.simulation import Simulation
from fe_efa.support.arrays import Array, evenly_spread
from fe_efa.support.defaults import DefaultFloat, DefaultInt, is_given
from fe_efa.upscaling.field import Fields, by_group
from fe_efa.wave.terms.layer import FEWEST_NODES, require_layer

# The shares of the wave's tolerance.
_MESH_SHARE = 0.5
_TENSOR_SHARE = 0.3
_BAND_SHARE = 2.5  # for the spectrum above max_frequency, whose waves are only a little off
_TENSOR_TOLERANCES = (1e-10, 1e-2)
_ROUGH_TOLERANCE = 1e-3  # of the scale split that is made before there is a mesh
_DEGREES = (4, 6)  # at lower and higher degrees, the same error costs more
_FEWEST_CELLS = 4  # along the longest side
_PER_SHORTEST = 6.5  # nodes in a wavelength at max_frequency; fewer alias the smoothed medium
# The factor by which a large and a small run may add cells, to put cell faces on interfaces.
_ROOM = (1.3, 4.0)
_FINER = (1.25, 3.0)  # the least and the most refinement from one attempt to the next
_MOST_ATTEMPTS = 6
_STALLED = 0.8  # if refinement leaves more than this share of an error, more will not cure it
_MOST_WORK = 30  # times the work of the first attempt, or of a small run


@dataclass(frozen=True)
class AutoSettings:
    """The settings that were chosen automatically, and the history of their refinement."""

    values: dict[str, Any]  # by their keys in a case file, such as "domain.cells"
    errors: tuple[float, ...] = ()  # of each earlier attempt, as far as refinement could cure it
    work: float = 0.0  # the predicted node updates of the first attempt

    @property
    def has_mesh(self) -> bool:
        """Whether the cells or the element degree were chosen."""
        return "domain.cells" in self.values or "domain.degree" in self.values

    def applied(self, problem: WaveProblem, settings: Upscaling) -> tuple[WaveProblem, Upscaling]:
        """The problem and the upscaling settings, with the chosen values filled in."""
        values = self.values
        if "domain.cells" in values:
            cells = list(map(DefaultInt, values["domain.cells"]))
            problem = replace(problem, domain=Box(problem.box.bounds, cells))
        if "domain.degree" in values:
            problem = replace(problem, degree=values["domain.degree"])
        if "domain.layer" in values:
            problem = replace(problem, layer=values["domain.layer"])
        if self.has_mesh and problem.step:  # given without knowing the mesh, so it may be shortened
            problem = replace(problem, step=DefaultFloat(problem.step))
        for key in ("tolerance", "max_frequency"):
            if f"upscaling.{key}" in values:
                settings = replace(settings, **{key: values[f"upscaling.{key}"]})
        return problem, settings


@dataclass(frozen=True)
class MeshSelector:
    """Chooses the cells, degree, PML thickness, tensor tolerance and max_frequency left open.

    All methods are collective.
    """

    problem: WaveProblem
    settings: Upscaling
    method: str
    backend: str
    pool: TaskPool
    stored: Fields | None = None  # fields to reuse; their tolerance and max_frequency are adopted

    def first(self) -> AutoSettings:
        """The settings for a first attempt, predicted from the problem's data and its medium."""
        require_capable(self.backend, self.problem, self.settings)
        require_layer(self.problem)
        auto_settings = self._first_mesh()
        if not self.problem.chooses_layer:
            return auto_settings
        problem, _ = auto_settings.applied(self.problem, self.settings)
        layer = {"outside": layer_thickness(problem, self._waves)}
        return replace(auto_settings, values=auto_settings.values | {"domain.layer": layer})

    def simulation(self, auto_settings: AutoSettings) -> Simulation:
        """Mesh the problem with these automatic settings."""
        problem, settings = auto_settings.applied(self.problem, self.settings)
        return Simulation.prepare(problem, self.method, self.backend, settings, self.pool)

    def _first_mesh(self) -> AutoSettings:
        problem = self.problem
        if problem.chooses_cells:
            return self._for_a_box()
        if not problem.chooses_degree:
            return AutoSettings({})
        # Sources and receivers are checked later by the run, whose messages can name a shot.
        bare = replace(problem, sources=(), receivers=())
        plain = Simulation.prepare(bare, self.method, self.backend, self.settings, self.pool)
        plain = replace(plain, problem=problem)
        waves = predict_waves(plain)
        size = plain.space.spacing * plain.space.degree
        degrees = range(1, min(highest_degree(plain), 8) + 1)
        target = _MESH_SHARE * problem.tolerance
        degree = next((p for p in degrees if waves.mesh_error(p, size) <= target), degrees[-1])
        return AutoSettings({"domain.degree": degree})

    @cached_property
    def _medium(self) -> PlacedMedium:
        bounds = np.array(self.problem.box.bounds, dtype=float)
        medium = next(iter(self.problem.place_media(bounds).values()))
        return allowing_voids(medium, self.settings, self.method, self.backend)

    @property
    def _is_homogenized(self) -> bool:
        """Whether the box's medium can be taken to its limit, and is not smoothed for a band."""
        return not (self.settings.max_frequency or _lacks_scale_separation(self._medium))

    @cached_property
    def _scale_split(self) -> ScaleSplit:
        """A rough scale split of the box's medium.

        A simulation makes its own, to a tolerance that is among the things chosen here.
        """
        medium = self._medium
        return split_scales(
            medium, probes(medium), _ROUGH_TOLERANCE, self.pool, self.settings.samples
        )

    @cached_property
    def _waves(self) -> WavePrediction:
        medium = self._medium
        problem = self.problem
        if self.method != "dns" and may_be_fine(problem, medium.dim) and self._is_homogenized:
            problem = with_averaged_data(problem, self._scale_split, self.pool)
        return on_root(
            self.pool.comm, lambda: WavePrediction.of(problem, [medium], [probes(medium)])
        )

    def _for_a_box(self) -> AutoSettings:
        problem = self.problem
        waves = self._waves
        values = self._upscaling(waves)
        frequency = values.get("upscaling.max_frequency", self.settings.max_frequency)
        spacing = self._widest_spacing(waves, frequency)
        degrees = [problem.degree]
        if problem.chooses_degree and self.backend != "fd":
            degrees = list(_DEGREES[:1] if self._medium.can_jump else _DEGREES)
        sizes = {p: self._size(waves, p, spacing) for p in degrees}
        degree = min(degrees, key=lambda p: waves.work(self._order(p), sizes[p]) * (p + 2))
        if problem.chooses_degree:
            values["domain.degree"] = degree
        counts = np.ptp(waves.bounds, axis=1) / sizes[degree]
        work = waves.work(self._order(degree), sizes[degree])
        values["domain.cells"] = self._aligned_counts(counts, work)
        return AutoSettings(values, work=work)

    def _order(self, degree: int) -> int:
        """The polynomial degree that the back end really has when asked for `degree`."""
        return 1 if self.backend == "fd" else degree

    def _upscaling(self, waves: WavePrediction) -> dict[str, Any]:
        """The chosen upscaling.tolerance or upscaling.max_frequency, if either is left open."""
        medium = self._medium
        settings = self.settings
        tolerance = self.problem.tolerance
        if self.method == "dns" or settings.max_frequency or not medium.axes:
            return {}
        if self.stored:
            bands = [field.max_frequency for field in by_group(self.stored).values()]
            return {"upscaling.max_frequency": bands[0]} if bands[0] else {}
        if (
            _lacks_scale_separation(medium)
            and self.method == "efa"
            and not (settings.dispersion or settings.samples)
        ):
            omega = max(
                (band.upper_frequency(min(_BAND_SHARE * tolerance, 0.1)) for band in waves.bands),
                default=0.0,
            )
            lowest = 2 * waves.slowest / np.ptp(waves.bounds, axis=1).max()
            return {"upscaling.max_frequency": _rounded(max(omega / (2 * math.pi), lowest))}
        if is_given(settings.tolerance) or not (self._is_homogenized and self._scale_split.length):
            return {}
        allowed = 2 * _TENSOR_SHARE * tolerance / (waves.phase() + 1)
        return {"upscaling.tolerance": _rounded(np.clip(allowed, *_TENSOR_TOLERANCES))}

    def _widest_spacing(self, waves: WavePrediction, max_frequency: float | None) -> float:
        """The widest node spacing that samples the data, the PML and the medium to be solved."""
        needs = [math.inf, *(math.pi / band.detail / 1.5 for band in waves.bands if band.detail)]
        if self.problem.layer and not self.problem.chooses_layer:
            needs.append(self.problem.layer_thickness / FEWEST_NODES)
        if max_frequency:
            needs.append(waves.slowest / max_frequency / _PER_SHORTEST)
        if self.method == "dns":
            medium = self._medium
            needs.append(finest_feature(medium, probes(medium), self.pool).spacing)
        return min(needs)

    def _size(self, waves: WavePrediction, degree: int, spacing: float) -> float:
        """The cell size that meets the tolerance at this degree, with nodes within `spacing`."""
        order = self._order(degree)
        target = _MESH_SHARE * self.problem.tolerance
        longest = np.ptp(waves.bounds, axis=1).max()
        largest = min(longest / _FEWEST_CELLS, order * spacing)
        return waves.size_for(order, target, largest) * degree / order

    def _aligned_counts(self, counts: Array, work: float) -> list[int]:
        """Cell counts of at least `counts` that put faces on interfaces, if the work allows."""
        medium = self._medium
        affordable = (SMALL_WORK / 10 / work) ** (1 / (medium.dim + 1))
        room = float(np.clip(affordable, *_ROOM))
        least = np.ceil(counts * (1 - 1e-9)).astype(int)
        return [
            along.best(np.arange(n, min(math.ceil(room * n), n + 1000) + 1))
            for n, along in zip(least.tolist(), self._interfaces)
        ]

    @cached_property
    def _interfaces(self) -> list[FlatInterfaces]:
        medium = self._medium
        bounds = self._waves.bounds
        if not medium.can_jump or any(not grid.tile for grid in medium.grids.values()):
            return [NO_INTERFACES] * medium.dim
        scale_split = self._scale_split
        return on_root(self.pool.comm, lambda: find_interfaces(scale_split.locator, bounds))

    def improved(
        self, auto_settings: AutoSettings, simulation: Simulation, error: WaveError
    ) -> AutoSettings | None:
        """Finer settings after a run with this error; None if not needed or unlikely to help."""
        values = dict(auto_settings.values)
        tolerance = self.problem.tolerance
        on_mesh = error.mesh
        if not self.problem.step:
            on_mesh += error.step - error.rounding
        if "upscaling.max_frequency" in values:
            on_mesh += error.model
        by_tensor = error.tensor if "upscaling.tolerance" in values else 0.0
        ours = on_mesh + by_tensor
        others = error.total - ours
        # Errors that refinement cannot cure use up their part of the tolerance, up to a limit.
        allowed = max(tolerance - others, 0.3 * max(tolerance, others))
        if (
            not auto_settings.has_mesh
            or ours <= allowed
            or len(auto_settings.errors) + 1 == _MOST_ATTEMPTS
        ):
            return None
        if by_tensor > _TENSOR_SHARE * allowed and _met_tolerance(simulation):
            tighter = values["upscaling.tolerance"] * 0.5 * _TENSOR_SHARE * allowed / by_tensor
            values["upscaling.tolerance"] = _rounded(max(tighter, _TENSOR_TOLERANCES[0]))
        if on_mesh > _MESH_SHARE * allowed:
            has_stalled = bool(auto_settings.errors) and ours > _STALLED * auto_settings.errors[-1]
            values |= self._finer(
                auto_settings, simulation, on_mesh / (_MESH_SHARE * allowed), has_stalled
            )
        if values == auto_settings.values:
            return None
        return replace(auto_settings, values=values, errors=(*auto_settings.errors, ours))

    def _finer(
        self, auto_settings: AutoSettings, simulation: Simulation, excess: float, has_stalled: bool
    ) -> dict[str, Any]:
        """The values for a mesh with an error `excess` times smaller; none if that is too dear."""
        problem = simulation.problem
        if "domain.cells" not in auto_settings.values:
            return {"domain.degree": min(problem.degree + 1, highest_degree(simulation))}
        # If one refinement was not enough, a discontinuity has lowered the order of convergence.
        order = 2 if auto_settings.errors else min(simulation.space.degree + 1, 4)
        finer = float(np.clip(excess ** (1 / order), *_FINER))
        size = float(problem.box.cell_size.max()) / finer
        work = self._waves.work(
            simulation.space.degree, size * simulation.space.degree / problem.degree
        )
        if work > SMALL_WORK and (
            has_stalled or work > _MOST_WORK * max(auto_settings.work, SMALL_WORK)
        ):
            return {}
        frequency = simulation.settings.max_frequency
        cells = self._aligned_counts(finer * np.array(problem.box.counts), work)
        # Finite differences keep the whole grid on each rank.
        copies = self.pool.comm.size if self.backend == "fd" else 1
        room = pooled_memory(self.pool.comm) / copies
        if most_bytes(problem, Box(problem.box.bounds, cells), self.backend) > room / 2:
            return {}
        values: dict[str, Any] = {"domain.cells": cells}
        if "upscaling.max_frequency" in auto_settings.values and frequency:
            # The band grows more slowly than the mesh: equal nodes per wavelength alias as much.
            values["upscaling.max_frequency"] = _rounded(finer**BAND_POWER * frequency)
        return values


def predict_waves(simulation: Simulation) -> WavePrediction:
    """Predict the waves of a problem that has its mesh already. Collective."""
    quadrature_points = {
        group: subdomain.quadrature_points
        for group, subdomain in simulation.subdomains.items()
        if subdomain.count
    }
    media = [simulation.media[group] for group in quadrature_points]
    points = [x[evenly_spread(len(x), 200)] for x in quadrature_points.values()]
    return on_root(
        simulation.pool.comm, lambda: WavePrediction.of(simulation.problem, media, points)
    )


def _lacks_scale_separation(medium: PlacedMedium) -> bool:
    """Whether the medium has untiled gridded data, and no epsilon to say what is fine."""
    return any(not grid.tile for grid in medium.grids.values()) and not medium.epsilon


def _met_tolerance(simulation: Simulation) -> bool:
    """Whether the effective tensors met their tolerance; if not, a tighter one is of no use."""
    errors = (field.error_estimate.max() for field in simulation.fields.values())
    return max(errors, default=0.0) <= simulation.settings.tolerance


def _rounded(value: float) -> float:
    return float(f"{value:.2g}")
