"""The error that a mesh will make, and what a run on it will cost, before there is one."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fe_efa.analysis.sampled.statistics import NEIGHBOURHOOD, local_statistics
from fe_efa.model.instruments import PointSource
from fe_efa.model.media.placed import PlacedMedium
from fe_efa.model.problem import WaveProblem, is_driven
from fe_efa.model.settings import Upscaling
from fe_efa.support.arrays import Array, scattered_in
from fe_efa.wave.spectrum import Band, all_bands
from fe_efa.wave.terms.sources import point_sources

SMALL_WORK = 1e9  # node updates, which take a second or two
_TAIL = 20  # times a band's own frequency
_ASSEMBLED_COST = 100.0  # of a node in a step of the back end "dolfinx", with its set-up
_FORMULA_COST = 5e4  # node updates
_PROBES = 200
_SLOWEST = 0.05  # the quantile of the speeds that counts as the lowest
_WINDOW = 1 / 200  # of the domain, over which a speed is a mean


@dataclass(frozen=True)
class WavePrediction:
    """What a problem sends, and the speeds of its medium at some places."""

    end: float
    bounds: Array
    speeds: Array
    bands: Sequence[Band]

    @classmethod
    def of(
        cls, problem: WaveProblem, media: Sequence[PlacedMedium], points: Sequence[Array]
    ) -> "WavePrediction":
        """From the problem's media, each at its own points (n, d). Not collective."""
        bounds = media[0].bounds
        assert bounds is not None
        speeds = np.concatenate([_speeds(medium, x) for medium, x in zip(media, points)])
        places = np.concatenate(points)

        def speed(point: Array) -> float:
            return float(speeds[np.argmin(np.linalg.norm(places - point, axis=1))])

        bands = all_bands(problem, bounds, float(1 / (1 / speeds).mean()), speed)
        return cls(problem.end, bounds, speeds, [band for band in bands if band.travels])

    @property
    def speed(self) -> float:
        """The typical one."""
        return float(1 / (1 / self.speeds).mean())

    @property
    def slowest(self) -> float:
        """The lowest, but for a few stray ones."""
        return float(np.quantile(self.speeds, _SLOWEST))

    def mesh_error(self, degree: int, size: float, highest: float = math.inf) -> float:
        """That of cells of the degree and size, for frequencies up to `highest` times a band's own.

        A wave lags by c (k h)^(2 p) of its phase (Ainsworth and Wajid 2009), and is interpolated.
        """
        lag = (math.factorial(degree) / math.factorial(2 * degree)) ** 2
        lag /= 2 * degree * (2 * degree + 1)
        times = self.speed / self.speeds / len(self.speeds)  # the shares that a wave spends at each
        lag *= float(times @ np.minimum(self.slowest / self.speeds, 1.0) ** (2 * degree))
        errors = [0.0]
        for band in self.bands:
            kh = band.omega * size / self.slowest
            phase = lag * kh ** (2 * degree) * band.omega * band.age
            local = 2 * (kh / 4) ** (degree + 1) / math.factorial(degree + 1)
            counted = band.omega <= highest * band.centre
            errors.append(float(band.shares[counted] @ np.minimum(phase + local, 2.0)[counted]))
        return float(max(errors))

    def size_for(self, degree: int, error: float, largest: float) -> float:
        """The size of cells of the degree that make that error, from the largest down.

        Data that jump have no highest frequency, and only a small run follows them far.
        """
        size = largest
        for _ in range(300):
            tail = math.inf if self.work(degree, size) < SMALL_WORK / 10 else _TAIL
            if self.mesh_error(degree, size, tail) <= error:
                break
            size /= 1.05
        return size

    def phase(self) -> float:
        """The radians through which a wave goes, as far as an error in its speed is felt."""
        return max((band.felt(1, 0.01) * band.age for band in self.bands), default=0.0)

    def work(self, degree: int, size: float) -> float:
        """The node updates of a run on cells of that degree and size."""
        nodes = np.prod(np.ceil(np.ptp(self.bounds, axis=1) / size) * degree + 1)
        rate = self.speeds.max() * math.sqrt(len(self.bounds)) / size * (degree + degree**2) / 2.5
        return float(nodes * self.end * rate)


def probes(medium: PlacedMedium) -> Array:
    """Points all over the box in which the medium lies."""
    assert medium.bounds is not None
    return scattered_in(medium.bounds, _PROBES)


def _speeds(medium: PlacedMedium, points: Array) -> Array:
    """About those of long waves. Soft grains slow them less than soft layers would."""
    assert medium.bounds is not None
    width = max(
        _WINDOW * np.ptp(medium.bounds, axis=1).max(), NEIGHBOURHOOD * (medium.epsilon or 0.0)
    )
    inside = np.clip(points, *(medium.bounds + np.array([width, -width]) / 2).T)
    around = local_statistics(
        medium, inside, min(width, np.ptp(medium.bounds, axis=1).min()), count=64
    )
    stiffness = around.harmonic
    if len(medium.axes) > 1 and not medium.equation.has_harmonic_limit(around.scalar, medium.dim):
        stiffness = np.maximum(around.harmonic, around.typical / 2)
    return np.sqrt(stiffness / around.density)


def step_cost(problem: WaveProblem, settings: Upscaling, backend: str) -> float:
    """That of a node in a sweep of the problem, under the settings and in the back end.

    The cheapest costs one.
    """
    is_banded = backend == "fe" and problem.is_on_box
    cost = 1.0 if is_banded and not problem.equation.A_in_cells else 3.0
    if backend == "dolfinx":
        cost = _ASSEMBLED_COST
    if settings.dispersion or problem.equation.is_vector:
        cost *= 3
    if problem.layer:
        cost *= 1.5
    if not all(isinstance(source, PointSource) for source in problem.sources):
        cost += 10
    return cost


def step_overhead(problem: WaveProblem) -> float:
    """What a sweep of the problem costs on any mesh, since Python evaluates its formulas."""
    driven = sum(map(is_driven, problem.conditions.values()))
    distributed = len(problem.sources) - len(point_sources(problem.sources))
    return _FORMULA_COST * (driven + distributed)
