"""The fine wavelengths of a medium without a formula, from spectra along its axes.

The shortest wavelength is a peak in the spectrum of the medium itself. Longer ones are peaks in the
spectra of its local means, on ever longer lines. So (2 + sin(2 pi x / eps)) (2 + sin(2 pi x / (100
eps))) gives eps first, and 100 eps once that has been averaged away.

Each sample lies at a random place within its step. That turns whatever the samples cannot resolve
into noise, where equal steps would alias it to a false peak.
"""

import itertools

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fe_efa.analysis.sampled.clouds import sample_softened, scalar_properties
from fe_efa.analysis.sampled.features import extreme_points
from fe_efa.analysis.sampled.local_means import AveragingWindow, choose_window
from fe_efa.analysis.scale_split import REPEATS
from fe_efa.model.media.placed import PlacedMedium
from fe_efa.support.arrays import Array

_SAMPLES = 2**17  # of the medium itself along a line
_GUESSES = 64  # the length of that line, in guessed wavelengths
_NEAR_GUESS = 2.5  # a strong wave up to this many guesses long is fine, however seldom it repeats
_STRONG = 0.01  # the least amplitude of such a wave; a fainter one may be due to slow variation
_MEANS = 384  # local means along a line
# The most in an averaging window, by the number of axes.
_WINDOW_SAMPLES = {1: 400, 2: 500, 3: 2000}
_MORE_SAMPLES = 4000  # the most in a window that spans several scales
_LONGER_LINE = 16  # the ratio of successive lines, whose ranges of wavelengths then overlap
_WITHOUT_DOMAIN = 30  # guesses: the longest fine wavelength if no domain is given
_FEWEST_WAVES = 5  # cycles on a line that can make a peak
_PEAK = 5  # the least ratio of a peak to the median of the spectrum around it
_STEP = 1e-3  # a relative change from one sample to the next that no slow variation makes
_FAINTEST = 3e-5


def find_wavelengths(
    medium: PlacedMedium, point: Array, guess: float, tolerance: float
) -> tuple[tuple[float, ...], set[int]]:
    """The shortest and longest fine wavelengths at the point, and the axes that have any.

    Only waves that matter to the tolerance count. The shortest must be within a factor of ten or so
    of the guess. If it is also the longest, it is given once.
    """
    length, axes = _shortest(medium, point, guess, tolerance)
    if not axes:
        length, axes = _shortest(medium, point, 8 * guess, tolerance, guess)
    longest = length
    averaged = 0.0
    most = _WINDOW_SAMPLES[len(medium.axes)]
    # Means over the longest wavelength so far may reveal a longer, fainter wave.
    while longest > _NEAR_GUESS * averaged:
        averaged = longest
        near = point + averaged * np.outer([0.0, 0.31, 0.77], np.ones(medium.dim))
        window, _ = choose_window(medium, near, [averaged], max(tolerance, _FAINTEST), most)
        # A window that was widened to lower its noise may have damped the wave that is sought.
        windows = dict.fromkeys([window, window.narrowest(averaged)])
        for axis, each in itertools.product(medium.axes, windows):
            found = max(_longer(medium, each, point, axis, averaged, tolerance), default=0.0)
            if found > 1.5 * averaged:
                longest = max(longest, found)
                axes.add(axis)
        most = _MORE_SAMPLES
    return tuple(sorted({length, longest})), axes


def _ends(medium: PlacedMedium, point: Array, axis: int, length: float) -> Array:
    """The ends of the domain along the axis.

    Without a domain, they are those of one in which waves up to `_WITHOUT_DOMAIN` times `length`
    would be fine.
    """
    if medium.bounds is None:
        return point[axis] + np.array([-0.5, 0.5]) * REPEATS * _WITHOUT_DOMAIN * length
    return medium.bounds[axis]


def _line(point: Array, axis: int, span: float, ends: Array, count: int) -> Array:
    """Points (count, d) on a line of that span near the point, between the ends if it fits."""
    start = point[axis] - span / 2
    if span <= np.ptp(ends):
        start = np.clip(start, ends[0], ends[1] - span)
    x = np.tile(point, (count, 1))
    x[:, axis] = start + span * (np.arange(count) + np.random.default_rng(0).random(count)) / count
    return x


def _peaks(columns: Array, floor: float) -> tuple[Array, Array]:
    """The spectral peaks of the columns that exceed `floor`: their cycles and their heights."""
    window = np.kaiser(len(columns), 6.0)
    centred = columns - window @ columns / window.sum()
    spectrum = 2 * np.abs(np.fft.rfft(centred.T * window))[:, : len(columns) // 3] / window.sum()
    heights = spectrum.max(axis=0)[: 64 * _GUESSES]
    waves = np.arange(_FEWEST_WAVES, len(heights) - 3)
    is_top = heights[waves] >= np.maximum(heights[waves - 1], heights[waves + 1])
    is_top &= heights[waves] > 2 * np.maximum(heights[waves - 3], heights[waves + 3])
    waves = waves[is_top & (heights[waves] > floor)]
    around = sliding_window_view(np.pad(heights, 15, "reflect"), 31)[waves]
    waves = waves[heights[waves] > _PEAK * np.median(around, axis=1)]
    return waves, heights[waves]


def _shortest(
    medium: PlacedMedium, point: Array, scale: float, tolerance: float, guess: float | None = None
) -> tuple[float, set[int]]:
    """The fundamental wavelength near `scale`, and the axes along which something is fine.

    The lines go through points of the two extreme materials, so that they meet sparse inclusions.
    """
    guess = guess or scale
    spots = extreme_points(medium, point, scale)[1:]
    span = _GUESSES * scale
    lengths = []
    axes = set()
    for axis in medium.axes:
        ends = _ends(medium, point, axis, guess)
        for spot in spots[: len(medium.axes)]:
            A = sample_softened(medium, list(_line(spot, axis, span, ends, _SAMPLES).T))
            columns = np.column_stack([v / v.mean() for v in scalar_properties(A) if v.ndim])
            waves, heights = _peaks(columns, tolerance / 2)
            found = span / waves
            is_near_guess = (found <= _NEAR_GUESS * guess) & (heights > _STRONG)
            is_fine = is_near_guess | (found <= np.ptp(ends) / REPEATS)
            found = found[is_fine]
            heights = heights[is_fine]
            if (found <= _NEAR_GUESS * scale).any():
                heights = heights * (found <= _NEAR_GUESS * scale)
            if len(found):
                lengths.append(found[heights > heights.max() / 2].max())
            if len(found) or np.abs(np.diff(np.log(columns), 2, axis=0)).max() > _STEP:
                axes.add(axis)
    return float(f"{min(lengths, default=scale if axes else guess):.4g}"), axes


def _longer(
    medium: PlacedMedium,
    window: AveragingWindow,
    point: Array,
    axis: int,
    length: float,
    tolerance: float,
) -> list[float]:
    """The fine wavelengths that the window's means still show, on ever longer lines."""
    ends = _ends(medium, point, axis, length)
    # Samples are scattered across the line too, since harmonics of a rotated lattice may look long
    # on it.
    across = 2 * length * (np.random.default_rng(1).random((_MEANS, medium.dim)) - 0.5)
    across[:, axis] = 0.0
    found: list[float] = []
    span = _MEANS * length / 4 / _LONGER_LINE
    while span < np.ptp(ends):
        span = min(_LONGER_LINE * span, np.ptp(ends))
        means = window(medium, _line(point, axis, span, ends, _MEANS) + across)
        found += (span / _peaks(means, tolerance / 2)[0]).tolist()
    return [float(f"{w:.4g}") for w in found if w <= 1.02 * np.ptp(ends) / REPEATS]
