"""Points at which a medium jumps, found by bisection along straight lines.

A and the density are first combined into one number, the material indicator. For a scalar A it is

    log(trace A) + log(density) / pi.

A smooth change of the indicator across a segment halves when the segment is halved, and a jump does
not. Points are arrays (axes, ...) along the axes on which the medium varies.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fe_efa.analysis.sampled.clouds import Cloud
from fe_efa.equations.samples import Samples, pairs
from fe_efa.model.media.placed import PlacedMedium
from fe_efa.support.arrays import Array

FAINTEST = 1e-3  # the least change of the material indicator that counts as a jump
BISECTIONS = 32
_VOID_INDICATOR = -1000.0  # below the logarithm of any floating-point number
LINES = 128
_LINE_POINTS = 1024
_LINE_LENGTHS = 8  # the length of a line, in wavelengths of the fine structure
_THIN = 0.25  # the quantile of the chords that is taken for the thinnest feature
_CONTOUR_LEVEL = 0.55  # as a share of the indicator's range; a half often meets saddles

Indicator = Callable[[Array], Array]


def material_indicator(medium: PlacedMedium, x: Array) -> Array:
    """The material indicator of the medium at the points x (axes, ...)."""
    return material_indicator_of(medium.sample(medium.embed(list(x))), x.shape[1:])


def material_indicator_of(A: Samples, shape: tuple[int, ...]) -> Array:
    """One number for each of the samples A, which changes whenever the material does.

    The result has the given shape. Its differences are about the relative changes of A and the
    density, whatever their units.
    """
    with np.errstate(all="ignore"):
        value = np.log(A.trace) + np.log(A.density) / math.pi
        if not A.isotropic:
            # Unrelated weights, so that no natural change of A leaves the sum as it was.
            for k, ij in enumerate(pairs(A.size)):
                value = value + math.sqrt(k + 1.5) * A[ij] / A.trace
    return np.broadcast_to(np.where(A.trace > 0, value, _VOID_INDICATOR), shape)


def bisect(
    indicator: Indicator,
    starts: Array,
    steps: Array,
    before: Array,
    after: Array,
    count: int = BISECTIONS,
) -> tuple[Array, Array]:
    """The indices of the segments on which the indicator jumps, and at what fraction of each.

    The segments lead from the `starts` (axes, n) by the `steps`. The indicator has the values
    `before` and `after` at their ends. A jump is a difference that survives `count` bisections.
    """
    index: Array = np.flatnonzero(np.abs(after - before) > FAINTEST)
    steps = np.broadcast_to(steps, starts.shape)[:, index]
    starts = starts[:, index]
    before = before[index]
    after = after[index]
    low: Array = np.zeros(len(index))
    width = 1.0
    for _ in range(count):
        if not len(index):
            break
        width /= 2
        middle = indicator(starts + steps * (low + width))
        in_upper_half = np.abs(after - middle) > np.abs(middle - before)
        before = np.where(in_upper_half, middle, before)
        after = np.where(in_upper_half, after, middle)
        low += width * in_upper_half
        kept = np.abs(after - before) > FAINTEST
        if not kept.all():
            index, starts, steps, before, after, low = (
                array[..., kept] for array in (index, starts, steps, before, after, low)
            )
    return index, low + width / 2


@dataclass(frozen=True)
class Interfaces:
    """The points at which some straight lines cross the jumps of an indicator function."""

    indicator: Indicator
    points: Array  # (axes, n)
    directions: Array  # (axes, n): unit vectors along the lines, towards the higher indicator
    feature: float  # the size of the thinner features: the lower quartile of the chords
    distance: float  # between neighbouring features, if they are grains

    def __getitem__(self, index: Array) -> "Interfaces":
        return replace(self, points=self.points[:, index], directions=self.directions[:, index])


def find_interfaces(
    medium: PlacedMedium, point: Array, length: float, lines: int = LINES
) -> Interfaces | None:
    """The jumps that random lines meet within a few `length`s of the point.

    The result is None unless some line meets two jumps.
    """
    if not medium.can_jump:
        return None
    return _jumps_on_lines(partial(material_indicator, medium), point, length, lines)


def find_contours(medium: PlacedMedium, point: Array, length: float) -> Interfaces | None:
    """Points on a middle contour of the material indicator, within a few `length`s of the point.

    For a smooth medium they take the place of the jumps that `find_interfaces` finds.
    """
    indicators = indicators_on_lines(medium, point, length, LINES)
    level = indicators.min() + _CONTOUR_LEVEL * np.ptp(indicators)
    return _jumps_on_lines(
        lambda x: 1.0 * (material_indicator(medium, x) > level), point, length, LINES
    )


def indicators_on_lines(medium: PlacedMedium, point: Array, length: float, lines: int) -> Array:
    """The material indicator (lines, n) on random lines near the point, 128 times per `length`."""
    return material_indicator(medium, _lines(point, _LINE_LENGTHS * length, lines)[0])


def _lines(point: Array, span: float, count: int) -> tuple[Array, Array]:
    """The points (axes, count, n) and directions (axes, count) of random lines near the point."""
    directions = np.random.default_rng(0).normal(size=(len(point), count))
    directions /= np.linalg.norm(directions, axis=0)
    centres = Cloud.cube(range(len(point)), count, span / 2).points(point)
    along = np.linspace(-span / 2, span / 2, _LINE_POINTS + 1)
    return centres[..., None] + directions[..., None] * along, directions


def _jumps_on_lines(
    indicator: Indicator, point: Array, length: float, lines: int
) -> Interfaces | None:
    """The indicator's jumps on random lines near the point; None unless some line meets two."""
    dim = len(point)
    span = _LINE_LENGTHS * length
    step = span / _LINE_POINTS
    x, directions = _lines(point, span, lines)
    indicators = indicator(x)
    # Only a segment whose change does not fit in with its neighbours' is worth bisecting.
    line, place = np.nonzero(np.abs(np.diff(indicators, 5)) > FAINTEST)
    place += 2
    found, fraction = bisect(
        indicator,
        x[:, line, place],
        step * directions[:, line],
        indicators[line, place],
        indicators[line, place + 1],
    )
    line = line[found]
    place = place[found]
    chords = np.diff(place + fraction)[np.diff(line) == 0] * step
    if not len(chords):
        return None
    points = x[:, line, place] + step * directions[:, line] * fraction
    feature = np.quantile(chords, _THIN)
    free_path = 2 * lines * span / len(line)
    distance = (free_path * feature ** (dim - 1)) ** (1 / dim)
    upwards = directions[:, line] * np.sign(indicators[line, place + 1] - indicators[line, place])
    return Interfaces(indicator, points, upwards, _rounded(feature), _rounded(distance))


def _rounded(length: float) -> float:
    """The length to four digits, so that rounding errors decide nothing."""
    return float(f"{length:.4g}")
