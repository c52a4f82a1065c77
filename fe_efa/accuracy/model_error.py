"""The modelling error: how far the effective equation is from the fine one, in a few numbers.

Long waves are slowed by dispersion. The fine solution leads or trails the effective one by a
corrector. A wall that cuts a period is slightly displaced for the effective wave, and a random
medium is a little faster or slower along any one path.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from fe_efa.analysis.local_medium import LocalMedium
from fe_efa.analysis.representatives import representative_media
from fe_efa.analysis.sampled.features import cloud_around
from fe_efa.analysis.sampled.statistics import local_statistics
from fe_efa.analysis.scale_split import ScaleSplit
from fe_efa.analysis.symbolic.split import SymbolicSplit
from fe_efa.equations.samples import Samples
from fe_efa.model.boundary import SIDES, Dirichlet
from fe_efa.model.media.effective import Effective, slowing
from fe_efa.model.problem import WaveProblem
from fe_efa.parallel.ranks import on_root
from fe_efa.simulation.checks.conormal_sides import conormal_error
from fe_efa.simulation.simulation import Simulation
from fe_efa.support.arrays import Array, evenly_spread, scattered
from fe_efa.upscaling.dispersion_tensor import rough_dispersion
from fe_efa.upscaling.field import EffectiveField

_POINTS = {True: 1024, False: 32}  # at which a medium is sampled, by whether it is a formula
_FAR_TOO_COARSE = 4  # times the spacing that a resolved run needs
_WALL_LENGTHS = 6  # wavelengths of the fine structure that are sampled to either side of a wall
_WALL_SAMPLES = 1536
_WALL_LINES = 21


@dataclass(frozen=True)
class DispersiveStructure:
    """The effect of a fine structure in part of the domain on the waves that cross it."""

    exposure: float  # the share of their travel time that waves spend in the structure
    beta: float  # waves are slowed by the share beta omega² / 2
    bragg: float  # the angular frequency of Bragg reflection
    lag: float  # the time by which the fine solution may lead or trail
    beta_error: float  # the relative error of beta if the run has dispersion, and else 1
    scatter: float = 0.0  # the relative standard deviation of the slowness in a random medium
    grain: float = 0.0  # the travel time through one grain of a random medium

    def slowing(self, omega: float) -> float:
        """The part of beta that the run lacks at the angular frequency omega.

        Near Bragg's frequency, terms of higher order take over.
        """
        gap = 2 * math.sqrt(self.beta) * self.bragg
        ratio = (omega / self.bragg) ** 2
        higher = ratio / max(abs(1 - ratio), gap, 1e-3)
        return self.exposure * self.beta * (self.beta_error + higher)

    def path_error(self, omega: float, age: float, dim: int) -> float:
        """The random relative error of the speed along one path of the travel time `age`.

        The wave averages over the grains in a tube as wide as its Fresnel zone.
        """
        if not (self.scatter and omega and age):
            return 0.0
        width = math.sqrt(math.pi * age / omega)
        grains = age / self.grain * max(width / self.grain, 1.0) ** (dim - 1)
        return self.scatter * math.sqrt(self.exposure / max(grains, 1.0))


@dataclass(frozen=True)
class ModelErrors:
    """The errors of a run's effective medium, which no finer mesh would cure."""

    structures: list[DispersiveStructure]
    tensor: float  # the relative error of the effective tensor, averaged along a wave's path
    lag: float  # the time by which the fine solution, with its echoes, may lead or trail
    stretch: float  # the relative error of the distance between two opposite walls
    walls: float  # the wave's error from boundary conditions whose homogenized limit is unknown


def model_errors(simulation: Simulation, speed: float) -> ModelErrors:
    """The errors of the simulation's effective medium, for waves of this speed. Collective."""
    found: list[DispersiveStructure] = []
    tensor = lag = stretch = walls = 0.0
    cells = sum(subdomain.count for subdomain in simulation.subdomains.values())
    for group, field in simulation.fields.items():
        scale_split = simulation.scale_split(group)
        if scale_split is None or scale_split.length is None:
            continue
        share = simulation.subdomains[group].count / cells
        errors = field.error_estimate[field.error_estimate > 0]
        if len(errors):
            exposure = (share * len(errors) / len(field.points)) ** (1 / scale_split.medium.dim)
            tensor += exposure * float(errors.mean())
        found += _structures(simulation, scale_split, field, share, speed)
        walls = max(walls, conormal_error(simulation.problem, scale_split, simulation.pool))
        if len(simulation.media) == 1:
            shifts = on_root(
                simulation.pool.comm, partial(_shifts, simulation.problem, scale_split)
            )
            lag = 2 * float(np.abs(np.nan_to_num(shifts)).max()) / speed
            lengthened = np.abs(np.diff(shifts).ravel()) / np.ptp(simulation.inside.bounds, axis=1)
            stretch = float(np.nan_to_num(lengthened).max())
    lag = math.hypot(lag, max((each.lag for each in found), default=0.0))
    return ModelErrors(found, tensor, lag, stretch, walls)


def sampling_error(simulation: Simulation) -> float:
    """The relative error of the tensor, if "dns" samples a fine structure too coarsely.

    Every mesh that is far too coarse sees the arithmetic mean, so a comparison run would not show
    this error. Collective.
    """
    errors = [0.0]
    for group, medium in simulation.media.items():
        quadrature_points = simulation.subdomains[group].quadrature_points
        if simulation.method == "dns" and medium.equation.A_in_cells and not medium.grids:
            spacing = simulation.analysis.finest_features[group].spacing
            if simulation.space.spacing > _FAR_TOO_COARSE * spacing:
                some = quadrature_points[evenly_spread(len(quadrature_points), _POINTS[False])]
                look = partial(local_statistics, medium, some, simulation.space.spacing)
                errors.append(float(on_root(simulation.pool.comm, look).contrast.mean()) - 1)
    return max(errors)


def _structures(
    simulation: Simulation,
    scale_split: ScaleSplit,
    field: EffectiveField,
    share: float,
    speed: float,
) -> list[DispersiveStructure]:
    """The typical fine structures behind an effective field that fills this share of the domain."""
    some = evenly_spread(len(field.points), _POINTS[isinstance(scale_split, SymbolicSplit)])
    speeds = _speeds(Effective(field.A[some], field.density[some]))
    if field.equation.is_vector:
        speeds = field.equation.lowest_speed(
            Samples.from_matrices(field.A[some], field.density[some])
        )
    beta_error = 1.0
    if simulation.settings.dispersion:
        beta_error = field.parameters.get("dispersion_error", 0.0)
    typical = representative_media(scale_split, field.points[some], simulation.pool)

    def measure() -> list[DispersiveStructure]:
        found = []
        for local, members in typical:
            own = float(1 / (1 / speeds[members]).mean())
            filled = share * len(members) / len(some)
            exposure = min(filled ** (1 / scale_split.medium.dim) * speed / own, 1.0)
            found.append(_structure(local, own, exposure, beta_error, has_faces=filled < 1))
        return found

    return on_root(simulation.pool.comm, measure)


def _speeds(values: Effective) -> Array:
    return np.sqrt(
        np.einsum("...ii->...", values.tensor) / values.tensor.shape[-1] / values.density
    )


def _structure(
    local: LocalMedium, speed: float, exposure: float, beta_error: float, has_faces: bool
) -> DispersiveStructure:
    """Measure the dispersion of a local medium.

    The local medium lacks the slow factors of the whole one; `speed` is the true speed with them.
    """
    found = rough_dispersion(local)
    beta = float(slowing(found.limit, found.tensor) * (_speeds(found.limit) / speed) ** 2)
    lag = found.corrector / speed
    if has_faces:  # the faces of a region cut periods, as walls do
        lag = max(lag, math.sqrt(2 * beta))
    bragg = math.pi * speed / local.lengths[-1]
    if not (lengths := local.medium.correlation_lengths):
        return DispersiveStructure(exposure, beta, bragg, lag, beta_error)
    cloud = cloud_around(local.medium, local.point, 100 * max(lengths))
    samples = local.medium.sample(list(cloud.T)).softened()
    scatter = float(np.log(samples.trace / samples.density).std()) / 2
    return DispersiveStructure(
        exposure, beta, bragg, lag, beta_error, scatter, 2 * max(lengths) / speed
    )


def _shifts(problem: WaveProblem, scale_split: ScaleSplit) -> Array:
    """The displacement (d, 2) of each side for the effective wave; NaN if it does not reflect."""
    bounds = scale_split.medium.bounds
    assert bounds is not None
    shifts = np.full(bounds.shape, np.nan)
    for axis, end in np.ndindex(*bounds.shape):
        condition = problem.condition_on(SIDES[2 * axis + end])
        if condition == "neumann" or isinstance(condition, Dirichlet):
            point = bounds.mean(axis=1)
            point[axis] = bounds[axis, end]
            shifts[axis, end] = _shift(scale_split.local(point), axis, condition != "neumann")
    return shifts


def _shift(local: LocalMedium, axis: int, is_fixed: bool) -> float:
    """The corrector at a point on a wall, with the medium averaged along the wall into layers.

    A fixed wall is displaced by the corrector of the compliance, and a free one by that of the
    mass.
    """
    medium = local.medium
    if not (local.lengths and axis in medium.axes) or (is_fixed and not medium.equation.A_in_cells):
        return 0.0
    length = local.lengths[-1]
    across = (np.arange(_WALL_SAMPLES) + 0.5) / _WALL_SAMPLES * 2 - 1
    x = list((local.point + length * (scattered(_WALL_LINES, medium.dim) - 0.5)).T[:, :, None])
    x[axis] = local.point[axis] + _WALL_LENGTHS * length * across[None]
    samples = medium.sample(x).softened()
    stiffness, density = (
        np.broadcast_to(a, (_WALL_LINES, _WALL_SAMPLES))
        for a in (samples[axis, axis], samples.density)
    )
    profile = (density * medium.equation.implicit_mass(stiffness)).mean(axis=0)
    if is_fixed:
        profile = 1 / stiffness.mean(axis=0)
    weights = np.exp(-((3.5 * across) ** 2))
    weights /= weights.sum()
    excess = (profile / (weights @ profile) - 1) * 2 * _WALL_LENGTHS * length / _WALL_SAMPLES
    corrector = np.cumsum(excess) - excess / 2
    return float(np.interp(0, across, corrector) - weights @ corrector)
