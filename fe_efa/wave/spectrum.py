"""The frequencies that a problem's data send, found without solving it. Nothing communicates."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fe_efa.errors import InputError
from fe_efa.model.data import component_on_points, components_of, is_steady
from fe_efa.model.instruments import PointSource
from fe_efa.model.media.medium import Component
from fe_efa.model.problem import SIDES, Box, Dirichlet, WaveProblem, is_driven
from fe_efa.support.arrays import Array, scattered, scattered_in
from fe_efa.wave.terms.sources import point_sources
from fe_efa.wave.wavelets import wavelet

_TIMES = 2**13
_CALLED_TIMES = 2**9  # for a callable, which takes one at a time
_SOUGHT_TIMES = 64  # at which the strongest place of a source is sought
_CLOUD = 2**12  # points among which it is
_ALONG = 2**11  # points on a line through it
_FADE = 0.3  # of the run, over which a signal that is still on is faded out
_TINY = 1e-300
_BINS = 200
_DETAIL = 0.01  # the share of a shape's energy that its samples may miss

Speed = Callable[[Array], float]  # of waves at a point (d,)


@dataclass(frozen=True)
class Band:
    """What one datum sends: the shares of a wave's height at some rising frequencies."""

    omega: Array
    shares: Array  # which add up to one
    centre: float  # the frequency below which half of its energy lies
    onset: float = 0.0  # the time at which it sets in
    age: float = 0.0  # the longest that its waves are on their way
    detail: float = 0.0  # the wavenumber up to which its shape must be sampled
    travels: bool = True  # or else it only moves the medium where it acts

    @classmethod
    def of(cls, omega: Array, heights: Array) -> "Band":
        """From heights at rising positive frequencies, which are sorted into fewer."""
        bins = (np.log(omega / omega.min()) * _BINS / (np.ptp(np.log(omega)) or 1.0)).astype(int)
        sums = np.bincount(bins, heights)
        kept = sums > 0
        energies = np.cumsum((heights / heights.max()) ** 2)
        centre = float(omega[np.searchsorted(energies, energies[-1] / 2)])
        means = np.bincount(bins, heights * omega)[kept] / sums[kept]
        return cls(means, sums[kept] / sums.sum(), centre)

    def reach(self, left_out: float) -> float:
        """The frequency above which that share is left out."""
        return float(self.omega[self._count(left_out) - 1])

    def felt(self, power: int, left_out: float) -> float:
        """The frequency that stands for it, but for a tail, in an error of that power."""
        count = self._count(left_out)
        return float(self.shares[:count] @ self.omega[:count] ** power) ** (1 / power)

    def _count(self, left_out: float) -> int:
        return min(int(np.searchsorted(np.cumsum(self.shares), 1 - left_out)) + 1, len(self.omega))


def all_bands(
    problem: WaveProblem, bounds: Array, typical: float, speed: Speed | None = None
) -> list[Band]:
    """Those of the problem's data, in a domain with those bounds.

    Waves have a typical speed there, and may have a known one at each place.
    """
    bands: list[Band | None] = list(_of_wavelets(problem, len(bounds)))
    # The bounds of a mesh may hold places at which the data are not defined.
    with suppress(InputError):
        for band in _of_data(problem, bounds, speed or (lambda _: typical)):
            bands.append(band)
    stay = longest_stay(problem, bounds, typical)
    return [replace(band, age=min(problem.end - band.onset, stay)) for band in bands if band]


def longest_stay(problem: WaveProblem, bounds: Array, speed: float) -> float:
    """That of a wave of that speed in the problem's domain, which has those bounds."""
    dim = len(bounds)
    open_sides = problem.sides("absorbing", dim)
    is_open_along_all = len({side[0] for side in open_sides}) == dim
    if not (is_open_along_all or (problem.absorbs and not isinstance(problem.domain, Box))):
        return problem.end
    crossings = 1 if len(open_sides) == 2 * dim else 2
    return min(crossings * float(np.linalg.norm(np.ptp(bounds, axis=1))) / speed, problem.end)


def _key(datum: Component) -> object:
    """What tells it from others. A callable need not be hashable."""
    return (id(datum),) if callable(datum) else datum


def kind_of(source: PointSource) -> object:
    """What the source has in common with those that send the same band."""
    return (
        _key(source.wavelet),
        source.frequency,
        source.cycles,
        source.delay,
        source.moment is None,
    )


def _of_wavelets(problem: WaveProblem, dim: int) -> Iterator[Band | None]:
    """In fewer dimensions, low frequencies carry better."""
    distinct = {kind_of(source): source for source in point_sources(problem.sources)}
    for source in distinct.values():
        signal = wavelet(source, np.linspace(0, problem.end, _TIMES))
        derivatives = (source.moment is not None) + (problem.record == "velocity")
        yield _of_signal(signal, problem.end, (dim - 3) / 2 + derivatives)


def _of_data(problem: WaveProblem, bounds: Array, speed: Speed) -> Iterator[Band | None]:
    cloud = scattered_in(bounds, _CLOUD)

    def distinct(data: Iterable[Any]) -> Iterable[Component]:
        count = problem.equation.components(len(bounds))
        parts = (part for datum in data for part in components_of(datum, "", count))
        return {_key(part): part for part in parts}.values()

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
    """It sends the waves that its shape and its signal both have, and moves the medium in place."""
    time, place = datum.strongest(cloud)
    signal = datum.signal(place)
    in_place = _of_signal(signal, datum.problem.end, -2)
    if in_place is None:
        return
    omega, heights = _transform(signal, datum.problem.end)
    band = _of_shape(datum, time, cloud, bounds, speed, lambda w: np.interp(w, omega, heights) / w)
    yield band and replace(band, onset=in_place.onset)
    yield replace(in_place, travels=False)


def _on_sides(part: str, cloud: Array, bounds: Array) -> Array:
    """The cloud, pressed onto the side of that name or else onto all."""
    points = cloud[: _CLOUD // 8].copy()
    sides = np.arange(len(points)) % (2 * len(bounds))
    if part in SIDES:
        sides[:] = SIDES.index(part)
    points[np.arange(len(points)), sides // 2] = bounds.ravel()[sides]
    return points


@dataclass(frozen=True)
class _Function:
    """Initial values, boundary values or a distributed source."""

    problem: WaveProblem
    value: Component
    takes_time: bool = True

    def on(self, points: Array) -> Callable[[float], Array]:
        medium = self.problem.first_medium
        values = component_on_points(self.value, "", list(points.T), medium, self.takes_time)
        return lambda t: np.broadcast_to(values(t), len(points))

    @property
    def is_steady(self) -> bool:
        return is_steady(self.value, self.problem.first_medium)

    def strongest(self, points: Array) -> tuple[float, Array]:
        """When and where it is."""
        values = self.on(points)
        times = self.problem.end * scattered(1 if self.is_steady else _SOUGHT_TIMES, 1)[:, 0]
        sizes = np.abs([values(t) for t in times])
        when, where = np.unravel_index(np.argmax(sizes), sizes.shape)
        return times[when], points[where]

    def signal(self, place: Array) -> Array:
        """Its values there, at equal times over the run."""
        if callable(self.value):
            values = self.on(place[None])
            return np.ravel([values(t) for t in np.linspace(0, self.problem.end, _CALLED_TIMES)])
        values = self.on(np.tile(place, (_TIMES, 1)))
        return values(np.linspace(0, self.problem.end, _TIMES))  # type: ignore[arg-type]


def _transform(signal: Array, end: float) -> tuple[Array, Array]:
    """The frequencies of a signal over a run to that end, and their heights."""
    progress = np.linspace(0, 1, len(signal))
    fade = np.cos(np.pi / 2 * np.clip((progress - 1) / _FADE + 1, 0, 1)) ** 4
    heights = np.abs(np.fft.rfft(signal * fade / (np.abs(signal).max() or 1.0), 2 * len(signal)))
    return np.maximum(np.arange(len(heights)), 0.5) * math.pi / end, heights


def _of_signal(signal: Array, end: float, power: float) -> Band | None:
    """The band of such a signal, whose wave goes with that power of omega."""
    omega, heights = _transform(signal, end)
    if not heights.any():
        return None
    onset = end * np.argmax(np.abs(signal) > np.abs(signal).max() / 2) / len(signal)
    return replace(Band.of(omega, heights * (omega * end) ** power), onset=float(onset))


def _of_shape(
    datum: _Function,
    time: float,
    cloud: Array,
    bounds: Array,
    speed: Speed,
    response: Callable[[Array], Array],
) -> Band | None:
    """That of the datum at a time, from lines through its peak, times a response to omega."""
    peak = cloud[np.argmax(np.abs(datum.on(cloud)(time)))]
    bands = []
    for axis, (low, high) in enumerate(bounds):
        line = np.tile(peak, (_ALONG, 1))
        line[:, axis] = low + (np.arange(_ALONG) + 0.5) / _ALONG * (high - low)
        values = datum.on(line)(time)
        if not values.any():
            return None
        values = values / np.abs(values).max()
        k = np.arange(2 * _ALONG + 1) * math.pi / (2 * (high - low))
        k[0] = math.pi / (4 * np.ptp(bounds, axis=1).max())
        heights = np.abs(np.fft.rfft(_continued(values, datum.problem, axis)))
        plain = np.abs(np.fft.rfft(np.tile(np.append(values, values[::-1]), 2)))
        detail = Band.of(k, (plain / plain.max()) ** 2).reach(_DETAIL)
        omega = k * speed(peak)
        bands.append(replace(Band.of(omega, heights * response(omega) + _TINY), detail=detail))
    # The wavenumbers along the axes add up as a vector.
    highest = [band.felt(2, _DETAIL) for band in bands]
    band = bands[int(np.argmax(highest))]
    omega = band.omega * math.sqrt(math.hypot(*highest) / max(highest))
    return replace(band, omega=omega, detail=max(each.detail for each in bands))


def _continued(values: Array, problem: WaveProblem, axis: int) -> Array:
    """Four lengths of a line's values, mirrored at its ends as their conditions mirror waves."""
    ends = [problem.condition_on(side) for side in SIDES[2 * axis :][:2]]
    if ends[0] == "periodic":
        return np.tile(values, 4)
    low, high = (-1 if end == Dirichlet() else 1 for end in ends)
    twice = np.append(values, high * values[::-1])
    return np.append(twice, low * high * twice)
