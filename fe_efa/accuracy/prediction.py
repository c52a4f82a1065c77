"""Predictions of the error and the cost of a run, made before there is a mesh."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fe_efa.analysis.sampled.statistics import NEIGHBOURHOOD, local_statistics
from fe_efa.model.boundary import is_driven
from fe_efa.model.instruments import PointSource
from fe_efa.model.media.placed import PlacedMedium
from fe_efa.model.problem import WaveProblem
from fe_efa.model.settings import Upscaling
from fe_efa.support.arrays import Array, scattered_in
from fe_efa.wave.spectrum import Band, all_bands
from fe_efa.wave.terms.sources import point_sources

SMALL_WORK = 1e9  # node updates, which take a second or two
_TAIL = 20  # times a band's centre frequency, up to which a large run resolves the spectrum
_ASSEMBLED_COST = 100.0  # node updates for each node and step of the back end "dolfinx"
_FORMULA_COST = 5e4  # node updates that take as long as Python's evaluation of one formula
_PROBES = 200
_SLOWEST = 0.05  # the quantile of the speeds that counts as the lowest
_WINDOW = 1 / 200  # the share of the domain's size over which a speed is averaged


@dataclass(frozen=True)
class WavePrediction:
    """The frequency bands that a problem's data send, and its wave speeds at sample points."""

    end: float
    bounds: Array
    speeds: Array
    bands: Sequence[Band]

    @classmethod
    def of(
        cls, problem: WaveProblem, media: Sequence[PlacedMedium], points: Sequence[Array]
    ) -> "WavePrediction":
        """Predict the waves from the media, each sampled at its points (n, d). Not collective."""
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
        """The typical wave speed: the harmonic mean over the sample points."""
        return float(1 / (1 / self.speeds).mean())

    @property
    def slowest(self) -> float:
        """The lowest wave speed, but for a few outliers."""
        return float(np.quantile(self.speeds, _SLOWEST))

    def mesh_error(self, degree: int, size: float, highest: float = math.inf) -> float:
        """The wave's relative error on cells of this degree p and size h.

        A wave lags by c (k h)^(2 p) of its phase (Ainsworth and Wajid 2009), and has an
        interpolation error besides. Frequencies count up to `highest` times a band's centre.
        """
        lag = (math.factorial(degree) / math.factorial(2 * degree)) ** 2
        lag /= 2 * degree * (2 * degree + 1)
        times = self.speed / self.speeds / len(self.speeds)  # shares of the travel time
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
        """The largest cell size, up to `largest`, that makes at most this error at this degree.

        Discontinuous data have no highest frequency, and only a small run resolves much of their
        spectrum's tail.
        """
        size = largest
        for _ in range(300):
            tail = math.inf if self.work(degree, size) < SMALL_WORK / 10 else _TAIL
            if self.mesh_error(degree, size, tail) <= error:
                break
            size /= 1.05
        return size

    def phase(self) -> float:
        """The phase in radians that a wave accumulates, which multiplies an error in its speed."""
        return max(
            (band.effective_frequency(1, 0.01) * band.age for band in self.bands), default=0.0
        )

    def work(self, degree: int, size: float) -> float:
        """The number of node updates of a run on cells of this degree and size."""
        nodes = np.prod(np.ceil(np.ptp(self.bounds, axis=1) / size) * degree + 1)
        rate = self.speeds.max() * math.sqrt(len(self.bounds)) / size * (degree + degree**2) / 2.5
        return float(nodes * self.end * rate)


def probes(medium: PlacedMedium) -> Array:
    """Sample points (n, d), scattered over the medium's domain."""
    assert medium.bounds is not None
    return scattered_in(medium.bounds, _PROBES)


def _speeds(medium: PlacedMedium, points: Array) -> Array:
    """Rough speeds of long waves at the points. Soft grains slow them less than soft layers do."""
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
    """The relative cost of one node in an application of the operator; the cheapest case is 1."""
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
    """The cost of evaluating the problem's formulas in Python, in node updates.

    This is paid at each application of the operator, on any mesh.
    """
    driven = sum(map(is_driven, problem.conditions.values()))
    distributed = len(problem.sources) - len(point_sources(problem.sources))
    return _FORMULA_COST * (driven + distributed)
