"""The lattice of periods t, with A(x + t) = A(x) near a point, found from values alone.

1. The peaks of the autocorrelation of a raster image give candidate periods, good to a pixel.
2. Newton's method makes each exact, by asking that it move interface points onto the interface.
3. Scattered points, which had no part in either step, test A(x + t) = A(x).

Along layers or fibres every shift is a period, and such a direction is called flat. Vectors are
along the axes on which the medium varies.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from fe_efa.analysis.sampled.clouds import Cloud
from fe_efa.analysis.sampled.jumps import Interfaces, bisect, material_indicator
from fe_efa.model.media.placed import PlacedMedium
from fe_efa.support.arrays import Array, evenly_spread

# The points along an axis of a raster: as a rule, and at most where thin features need more.
_RASTER = {1: 4096, 2: 192, 3: 64}
_LARGEST_RASTER = {1: 4096, 2: 768, 3: 128}
_PIXELS_PER_FEATURE = {1: 32, 2: 8, 3: 5}  # in the first and finest raster
_PEAK = 0.5  # the least correlation of a candidate period
_MOST_TRIALS = 16  # candidates that may fail in one raster
# A ridge of the correlation is full of false peaks. After a few along one line have failed, only
# a peak that is higher than those by some margin is tried.
_TRIALS_ON_A_LINE = 3
_HIGHER = 0.1
_INTERFACE_POINTS = 200  # that Newton's method uses
_NEWTON_STEPS = 6
_MOST_PIECES = 33  # of a line on which the interface is sought
_FLAT = 1e-3  # a direction is flat if its relative singular value in Newton's matrix is below this
_LONGEST_PERIOD = 12  # times epsilon, which is good to a factor of ten
_TEST_POINTS = 8192
# The least width of the cube of test points, in wavelengths of the fine structure and in periods.
_TEST_LENGTHS = 4
_TEST_PERIODS = 8
_REPEATS = 0.02  # the largest mismatch of a period, over that of unrelated points


@dataclass(frozen=True)
class Lattice:
    """Vectors by which the medium can be shifted without changing."""

    vectors: Array  # (axes, axes), in columns
    flat: tuple[bool, ...]  # for each vector, whether any fraction of it is a period too
    mismatch: float  # the largest mean change of the material indicator under one of the shifts


@dataclass(frozen=True)
class ShiftTest:
    """A comparison of a medium with shifted copies of itself, around a point."""

    medium: PlacedMedium
    point: Array
    length: float  # the wavelength of the fine structure

    def mismatch(self, shift: Array) -> float | None:
        """The material indicator's mean change under the shift; None if the shift is no period."""
        width = max(_TEST_LENGTHS * self.length, _TEST_PERIODS * float(np.linalg.norm(shift)))
        x = Cloud.cube(range(len(shift)), _TEST_POINTS, width).points(self.point)
        here = material_indicator(self.medium, x)
        shifted = mean_change(here, material_indicator(self.medium, x + shift[:, None]))
        unrelated = mean_change(here, np.random.default_rng(0).permutation(here))
        return shifted if shifted <= _REPEATS * unrelated else None

    def lattice(self, vectors: Array) -> Lattice | None:
        """The lattice of the columns of `vectors`; None unless each of them is a period."""
        mismatches = [self.mismatch(vector) for vector in vectors.T]
        found = [mismatch for mismatch in mismatches if mismatch is not None]
        if len(found) < len(mismatches):
            return None
        return Lattice(vectors, (False,) * len(vectors), max(found))


def mean_change(before: Array, after: Array) -> float:
    """The mean of min(|after - before|, 1), for two arrays of material indicators."""
    return float(np.minimum(np.abs(after - before), 1.0).mean())


def find_lattice(
    medium: PlacedMedium, point: Array, interfaces: Interfaces, length: float, guess: float
) -> Lattice | None:
    """The medium's lattice near the point, or None if none is found.

    `interfaces` are its jumps or contours near the point, and `length` is its measured wavelength.
    Periods are sought up to `_LONGEST_PERIOD` times `guess`, which is usually the user's epsilon.
    """
    test = ShiftTest(medium, point, length)
    dim = len(point)
    tracked = _InterfacePoints.choose(interfaces)
    if tracked is None:
        return None
    flat = tracked.flat_directions(test, interfaces.feature)
    # The raster is three times as wide as the periods that it shows, and must hold a grain or two.
    width = max(
        _RASTER[dim] * interfaces.feature / _PIXELS_PER_FEATURE[dim], 3 * interfaces.distance
    )
    while True:
        count = int(np.clip(2 * width / interfaces.feature, _RASTER[dim], _LARGEST_RASTER[dim]))
        count = fft.next_fast_len(count, real=True)
        periods = _periods(test, tracked, flat, count, width / count)
        if len(flat) + len(periods) == dim:
            return _as_lattice(test, flat, periods)
        if width / 3 > _LONGEST_PERIOD * guess:
            return None
        width *= 2


def _periods(
    test: ShiftTest, tracked: "_InterfacePoints", flat: list[Array], count: int, pixel: float
) -> list[Array]:
    """The shortest independent periods normal to the `flat` directions, from one raster.

    The raster has `count` pixels of the size `pixel` along each axis. In up to three dimensions,
    the shortest independent periods are a basis of the lattice.
    """
    found: list[Array] = []
    failed: list[tuple[Array, float]] = []
    for candidate, height in _candidate_periods(test, flat, count, pixel):
        known = flat + found
        if np.linalg.norm(_across(candidate, known)) < 2 * pixel:
            continue
        alike = [
            other
            for other, other_height in failed
            if height < other_height + _HIGHER
            and np.linalg.norm(_across(other, [*known, candidate])) < 2 * pixel
        ]
        if len(alike) >= _TRIALS_ON_A_LINE:
            continue
        period = tracked.refine(candidate, pixel)
        if (
            period is not None
            and _is_new(period, candidate, known)
            and test.mismatch(period) is not None
        ):
            found.append(_across(period, flat))
        else:
            failed.append((candidate, height))
        if len(failed) == _MOST_TRIALS or len(flat) + len(found) == len(candidate):
            break
    return found


def _is_new(period: Array, candidate: Array, known: list[Array]) -> bool:
    """Whether the refined period is still independent of the `known` ones.

    Newton's method may slide from a candidate to a known period, or to no shift at all.
    """
    new, expected = (np.linalg.norm(_across(vector, known)) for vector in (period, candidate))
    return bool(new > expected / 2)


def _candidate_periods(
    test: ShiftTest, flat: list[Array], count: int, pixel: float
) -> Iterator[tuple[Array, float]]:
    """The shifts at which the middle third of a raster is found again, the shortest first.

    Each shift comes with its correlation.
    """
    dim = len(test.point)
    third = count // 3
    x = (np.indices((count,) * dim) - count / 2) * pixel + test.point.reshape(-1, *(1,) * dim)
    raster = material_indicator(test.medium, x)
    raster = raster - raster.mean()
    middle = (slice(third, -third),) * dim
    template = np.zeros_like(raster)
    template[middle] = raster[middle] - raster[middle].mean()
    correlation = fft.irfftn(fft.rfftn(raster) * fft.rfftn(template).conj(), raster.shape)
    is_peak = correlation == ndimage.maximum_filter(correlation, size=3, mode="wrap")
    is_peak &= correlation > _PEAK * correlation.flat[0]
    shifts = (np.argwhere(is_peak) + count // 2) % count - count // 2
    # Of a shift and its opposite, one is enough.
    shifts = shifts[(np.abs(shifts).max(axis=1) < third) & (shifts[:, 0] >= 0)]
    across = _across(shifts.T * pixel, flat).T
    for k in np.argsort(np.linalg.norm(across, axis=1), kind="stable"):
        yield across[k], correlation[*shifts[k]] / correlation.flat[0]


def _across(vectors: Array, others: list[Array]) -> Array:
    """The component of a vector, or of several in columns, that is normal to the `others`."""
    if not others:
        return vectors
    basis, _ = np.linalg.qr(np.transpose(others))
    return vectors - basis @ (basis.T @ vectors)


def _as_lattice(test: ShiftTest, flat: list[Array], periods: list[Array]) -> Lattice | None:
    """The lattice of the flat directions and the periods; None if it fails the test.

    The vectors get the signs that make the cell's main diagonal the shortest, which suits its
    division into simplices.
    """
    vectors = np.transpose(flat + periods)
    signs = itertools.product((1, -1), repeat=len(vectors))
    # Right angles make ties, which rounding must not decide.
    best = min(signs, key=lambda s: float(f"{np.linalg.norm(vectors @ s):.3g}"))
    tested = test.lattice(vectors * best)
    if tested is None:
        return None
    return Lattice(tested.vectors, (True,) * len(flat) + (False,) * len(periods), tested.mismatch)


@dataclass(frozen=True)
class _InterfacePoints:
    """Points of the interface, each with a short line through it on which to find it again."""

    interfaces: Interfaces
    slopes: Array  # (n, axes): how the interface moves along each line when the line is shifted

    @classmethod
    def choose(cls, interfaces: Interfaces) -> "_InterfacePoints | None":
        """Some of the interface points, with their slopes; None if too few are usable."""
        some = interfaces[evenly_spread(interfaces.points.shape[1], _INTERFACE_POINTS)]
        step = 1e-5 * some.feature
        moves = [_offsets(some, step * unit, 5 * step) for unit in np.eye(len(some.points))]
        slopes = np.transpose(moves) / step
        steep = np.isfinite(slopes).all(axis=1)  # a line that grazes the interface has lost it
        if steep.sum() < 2 * len(some.points):
            return None
        return cls(some[steep], slopes[steep])

    def flat_directions(self, test: ShiftTest, length: float) -> list[Array]:
        """Vectors of that length along which nothing changes, as along layers or fibres."""
        _, singular, directions = np.linalg.svd(self.slopes, full_matrices=False)
        found = []
        for direction in directions[singular < _FLAT * singular[0]]:
            vector = self.refine(length * direction, length / 100)
            if vector is not None and test.mismatch(vector) is not None:
                found.append(vector)
        return found

    def refine(self, shift: Array, error: float) -> Array | None:
        """The period near `shift`, which is off by about `error`, by the Gauss-Newton method.

        The residuals are the distances from the shifted points to the interface. The result is None
        if too few points find the interface again.
        """
        radius = 2 * error
        weights = 1 / np.linalg.norm(self.slopes, axis=1)
        for _ in range(_NEWTON_STEPS):
            offsets = weights * _offsets(self.interfaces, shift, radius)
            kept = np.isfinite(offsets)
            if kept.sum() < max(len(kept) / 4, 2 * len(shift)):
                return None
            # Drop outliers: some lines meet another piece of the interface.
            kept &= np.abs(offsets) <= 3 * np.quantile(np.abs(offsets[kept]), 0.8)
            matrix = (weights[:, None] * self.slopes)[kept]
            change = np.linalg.lstsq(matrix, offsets[kept], rcond=_FLAT)[0]
            shift = shift - change
            if np.linalg.norm(change) < 1e-7 * error:
                break
            radius = max(radius / 4, 4 * np.abs(offsets[kept] - matrix @ change).max())
        return shift


def _offsets(tracked: Interfaces, shift: Array, radius: float) -> Array:
    """The distance from each shifted point, along its line, to an upward jump of the indicator.

    It is NaN if no such jump lies within the radius. The lines are searched in pieces that are
    shorter than the features.
    """
    pieces = min(1 + 2 * int(2 * radius / tracked.feature), _MOST_PIECES)
    along = np.linspace(-radius, radius, pieces + 1)
    x = (tracked.points + shift[:, None])[..., None] + tracked.directions[..., None] * along
    indicators = tracked.indicator(x)
    rises = np.diff(indicators)
    strong = rises > rises.max(axis=1, keepdims=True) / 2
    piece = np.argmin(np.where(strong, np.abs(along[:-1] + along[1:]), np.inf), axis=1)
    line = np.arange(len(piece))
    step = 2 * radius / pieces
    before = indicators[line, piece]
    after = np.maximum(indicators[line, piece + 1], before)
    found, fraction = bisect(
        tracked.indicator, x[:, line, piece], step * tracked.directions, before, after
    )
    offsets = np.full(len(piece), np.nan)
    offsets[found] = along[piece[found]] + step * fraction
    return offsets
