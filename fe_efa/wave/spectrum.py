"""The spectra of the waves that a problem's data excite, estimated without solving the problem.

The data are the sources, the initial values and the Dirichlet values. Nothing here is collective.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fe_efa.errors import InputError
from fe_efa.model.boundary import SIDES, Dirichlet, is_driven
from fe_efa.model.box import Box
from fe_efa.model.data import component_on_points, components_of, is_steady
from fe_efa.model.instruments import PointSource
from fe_efa.model.media.medium import Component
from fe_efa.model.problem import WaveProblem
from fe_efa.support.arrays import Array, scattered, scattered_in
from fe_efa.wave.terms.sources import point_sources
from fe_efa.wave.wavelets import wavelet

_TIMES = 2**13  # samples of a signal over the run
_CALLED_TIMES = 2**9  # samples of a callable's signal, which takes one time per call
_SOUGHT_TIMES = 64  # times at which the maximum of a source is sought
_CLOUD_POINTS = 2**12  # points at which the maximum is sought
_LINE_POINTS = 2**11  # points on a line through the maximum
_FADE = 0.3  # the last fraction of the run, over which a signal is tapered to zero
_TINY = 1e-300
_BINS = 200
_MISSED_ENERGY = 0.01  # the fraction of a shape's energy that its samples may miss

Speed = Callable[[Array], float]  # the wave speed at a point (d,)


@dataclass(frozen=True)
class Band:
    """The amplitude spectrum of the wave that one source, initial or boundary value excites."""

    omega: Array  # angular frequencies, in rising order
    shares: Array  # the fraction of the wave's amplitude at each frequency; their sum is one
    centre: float  # the frequency below which half of the energy lies
    onset: float = 0.0  # the time at which the signal sets in
    age: float = 0.0  # the longest time for which the waves travel in the domain
    detail: float = 0.0  # the wavenumber up to which the shape of the datum must be sampled
    travels: bool = True  # false for the forced motion at a source, which is no travelling wave

    @classmethod
    def of(cls, omega: Array, amplitudes: Array) -> "Band":
        """The band of amplitudes at rising positive frequencies, summed in logarithmic bins."""
        bins = (np.log(omega / omega.min()) * _BINS / (np.ptp(np.log(omega)) or 1.0)).astype(int)
        sums = np.bincount(bins, amplitudes)
        kept = sums > 0
        energies = np.cumsum((amplitudes / amplitudes.max()) ** 2)
        centre = float(omega[np.searchsorted(energies, energies[-1] / 2)])
        means = np.bincount(bins, amplitudes * omega)[kept] / sums[kept]
        return cls(means, sums[kept] / sums.sum(), centre)

    def upper_frequency(self, left_out: float) -> float:
        """The frequency above which the fraction `left_out` of the amplitude lies."""
        return float(self.omega[self._count(left_out) - 1])

    def effective_frequency(self, power: int, left_out: float) -> float:
        """The effective frequency for an error that grows as omega^power.

        It is (sum of shares * omega^power)^(1 / power), without the highest frequencies, whose
        shares add up to `left_out`.
        """
        count = self._count(left_out)
        return float(self.shares[:count] @ self.omega[:count] ** power) ** (1 / power)

    def _count(self, left_out: float) -> int:
        return min(int(np.searchsorted(np.cumsum(self.shares), 1 - left_out)) + 1, len(self.omega))


def all_bands(
    problem: WaveProblem, bounds: Array, typical: float, speed: Speed | None = None
) -> list[Band]:
    """The bands of all the problem's data, in a domain with the bounds (d, 2).

    `typical` is the typical wave speed in the domain. `speed` gives the speed at a point, if known.
    """
    bands: list[Band | None] = list(_of_wavelets(problem, len(bounds)))
    # The bounds of a mesh may hold places at which the data are not defined.
    with suppress(InputError):
        for band in _of_data(problem, bounds, speed or (lambda _: typical)):
            bands.append(band)
    stay = longest_stay(problem, bounds, typical)
    return [replace(band, age=min(problem.end - band.onset, stay)) for band in bands if band]


def longest_stay(problem: WaveProblem, bounds: Array, speed: float) -> float:
    """The longest time that a wave of that speed spends in the domain before it is absorbed.

    `bounds` (d, 2) are those of the domain. The result is at most `problem.end`.
    """
    dim = len(bounds)
    open_sides = problem.sides("absorbing", dim)
    is_open_along_all = len({side[0] for side in open_sides}) == dim
    if not (is_open_along_all or (problem.absorbs and not isinstance(problem.domain, Box))):
        return problem.end
    crossings = 1 if len(open_sides) == 2 * dim else 2
    return min(crossings * float(np.linalg.norm(np.ptp(bounds, axis=1))) / speed, problem.end)


def _hashable(datum: Component) -> object:
    """A dictionary key for the datum. A callable need not be hashable, so its id stands for it."""
    return (id(datum),) if callable(datum) else datum


def band_key(source: PointSource) -> object:
    """A key that is equal for point sources that excite the same band."""
    return (
        _hashable(source.wavelet),
        source.frequency,
        source.cycles,
        source.delay,
        source.moment is None,
    )


def _of_wavelets(problem: WaveProblem, dim: int) -> Iterator[Band | None]:
    """The bands of the point sources, whose far field scales as omega^((dim - 3) / 2)."""
    distinct = {band_key(source): source for source in point_sources(problem.sources)}
    for source in distinct.values():
        signal = wavelet(source, np.linspace(0, problem.end, _TIMES))
        derivatives = (source.moment is not None) + (problem.record == "velocity")
        yield _of_signal(signal, problem.end, (dim - 3) / 2 + derivatives)


def _of_data(problem: WaveProblem, bounds: Array, speed: Speed) -> Iterator[Band | None]:
    """The bands of the initial values, the distributed sources and the driven Dirichlet values."""
    cloud = scattered_in(bounds, _CLOUD_POINTS)

    def distinct(data: Iterable[Any]) -> Iterable[Component]:
        count = problem.equation.components(len(bounds))
        parts = (part for datum in data for part in components_of(datum, "", count))
        return {_hashable(part): part for part in parts}.values()

    for given, response in ((problem.u, np.ones_like), (problem.v, np.reciprocal)):
        for value in distinct([given]):
            if not isinstance(value, int | float):
                datum = _Function(problem, value, takes_time=False)
                yield _of_shape(datum, 0.0, cloud, bounds, speed, response)
    for source in distinct(s for s in problem.sources if not isinstance(s, PointSource)):
        yield from _of_source(_Function(problem, source), cloud, bounds, speed)
    for part, condition in problem.conditions.items():
        if isinstance(condition, Dirichlet) and is_driven(condition):
            for value in distinct([condition.value]):
                datum = _Function(problem, value)
                _, place = datum.strongest(_on_sides(part, cloud, bounds))
                signal = datum.signal(place)
                yield _of_signal(signal - signal[0], problem.end, 0)


def _of_source(
    datum: "_Function", cloud: Array, bounds: Array, speed: Speed
) -> Iterator[Band | None]:
    """The two bands of a distributed source: of its waves, and of the forced motion where it acts.

    The waves have the frequencies that both its shape and its signal contain.
    """
    time, place = datum.strongest(cloud)
    signal = datum.signal(place)
    in_place = _of_signal(signal, datum.problem.end, -2)
    if in_place is None:
        return
    omega, amplitudes = _transform(signal, datum.problem.end)
    band = _of_shape(
        datum, time, cloud, bounds, speed, lambda w: np.interp(w, omega, amplitudes) / w
    )
    yield band and replace(band, onset=in_place.onset)
    yield replace(in_place, travels=False)


def _on_sides(part: str, cloud: Array, bounds: Array) -> Array:
    """Some of the cloud's points, projected onto the side `part`, or onto all if it is no side."""
    points = cloud[: _CLOUD_POINTS // 8].copy()
    sides = np.arange(len(points)) % (2 * len(bounds))
    if part in SIDES:
        sides[:] = SIDES.index(part)
    points[np.arange(len(points)), sides // 2] = bounds.ravel()[sides]
    return points


@dataclass(frozen=True)
class _Function:
    """One component of the initial values, the boundary values or a distributed source."""

    problem: WaveProblem
    value: Component
    takes_time: bool = True

    def on(self, points: Array) -> Callable[[float], Array]:
        """The function from a time to the values at the points (n, d)."""
        medium = self.problem.first_medium
        values = component_on_points(self.value, "", list(points.T), medium, self.takes_time)
        return lambda t: np.broadcast_to(values(t), len(points))

    @property
    def is_steady(self) -> bool:
        return is_steady(self.value, self.problem.first_medium)

    def strongest(self, points: Array) -> tuple[float, Array]:
        """The time and the point, among the `points`, at which the absolute value is largest."""
        values = self.on(points)
        times = self.problem.end * scattered(1 if self.is_steady else _SOUGHT_TIMES, 1)[:, 0]
        sizes = np.abs([values(t) for t in times])
        when, where = np.unravel_index(np.argmax(sizes), sizes.shape)
        return times[when], points[where]

    def signal(self, place: Array) -> Array:
        """The values at one point, at equally spaced times over the run."""
        if callable(self.value):
            values = self.on(place[None])
            return np.ravel([values(t) for t in np.linspace(0, self.problem.end, _CALLED_TIMES)])
        values = self.on(np.tile(place, (_TIMES, 1)))
        return values(np.linspace(0, self.problem.end, _TIMES))  # type: ignore[arg-type]


def _transform(signal: Array, end: float) -> tuple[Array, Array]:
    """The angular frequencies and Fourier amplitudes of a signal sampled from t = 0 to `end`."""
    progress = np.linspace(0, 1, len(signal))
    fade = np.cos(np.pi / 2 * np.clip((progress - 1) / _FADE + 1, 0, 1)) ** 4
    amplitudes = np.abs(np.fft.rfft(signal * fade / (np.abs(signal).max() or 1.0), 2 * len(signal)))
    return np.maximum(np.arange(len(amplitudes)), 0.5) * math.pi / end, amplitudes


def _of_signal(signal: Array, end: float, power: float) -> Band | None:
    """The band of a signal from t = 0 to `end`, times omega^power; None if the signal is zero."""
    omega, amplitudes = _transform(signal, end)
    if not amplitudes.any():
        return None
    onset = end * np.argmax(np.abs(signal) > np.abs(signal).max() / 2) / len(signal)
    return replace(Band.of(omega, amplitudes * (omega * end) ** power), onset=float(onset))


def _of_shape(
    datum: _Function,
    time: float,
    cloud: Array,
    bounds: Array,
    speed: Speed,
    response: Callable[[Array], Array],
) -> Band | None:
    """The band of the datum's shape at a time, times `response(omega)`; None if the datum is zero.

    The shape is transformed along each axis, on a line through its maximum.
    """
    peak = cloud[np.argmax(np.abs(datum.on(cloud)(time)))]
    bands = []
    for axis, (low, high) in enumerate(bounds):
        line = np.tile(peak, (_LINE_POINTS, 1))
        line[:, axis] = low + (np.arange(_LINE_POINTS) + 0.5) / _LINE_POINTS * (high - low)
        values = datum.on(line)(time)
        if not values.any():
            return None
        values = values / np.abs(values).max()
        k = np.arange(2 * _LINE_POINTS + 1) * math.pi / (2 * (high - low))
        k[0] = math.pi / (4 * np.ptp(bounds, axis=1).max())
        amplitudes = np.abs(np.fft.rfft(_continued(values, datum.problem, axis)))
        plain = np.abs(np.fft.rfft(np.tile(np.append(values, values[::-1]), 2)))
        detail = Band.of(k, (plain / plain.max()) ** 2).upper_frequency(_MISSED_ENERGY)
        omega = k * speed(peak)
        bands.append(replace(Band.of(omega, amplitudes * response(omega) + _TINY), detail=detail))
    # The wavenumbers along the axes add up as a vector.
    highest = [band.effective_frequency(2, _MISSED_ENERGY) for band in bands]
    band = bands[int(np.argmax(highest))]
    omega = band.omega * math.sqrt(math.hypot(*highest) / max(highest))
    return replace(band, omega=omega, detail=max(each.detail for each in bands))


def _continued(values: Array, problem: WaveProblem, axis: int) -> Array:
    """A line's values on four times its length, continued evenly, oddly or periodically.

    The boundary conditions at the ends of the axis decide which, as they do for reflected waves.
    """
    ends = [problem.condition_on(side) for side in SIDES[2 * axis :][:2]]
    if ends[0] == "periodic":
        return np.tile(values, 4)
    low, high = (-1 if end == Dirichlet() else 1 for end in ends)
    twice = np.append(values, high * values[::-1])
    return np.append(twice, low * high * twice)
