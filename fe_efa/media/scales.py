"""The scales of a medium, read from its spectrum along lines. No period is assumed."""

import itertools
from dataclasses import dataclass

import numpy as np

from fe_efa.errors import InputError
from fe_efa.media.placed import PlacedMedium
from fe_efa.support.arrays import Array, scattered

_POINTS = 2**13
_HARMONICS = (
    160  # a spectrum that has not decayed by this multiple of 1 / length has jumps or kinks
)


@dataclass(frozen=True)
class Scales:
    """The dominant wavelength of the fine structure, and the finest that a tolerance must heed."""

    length: float
    finest: float
    rough: bool
    stretch: tuple[float, ...] | None = None  # how much coarser than `finest` each axis may be


def measure_scales(medium: PlacedMedium, points: Array, guess: float, tolerance: float) -> Scales:
    """The scales near the points; the true wavelength may be 20 times the guess or a 20th of it."""
    axes = np.eye(medium.dim)[list(medium.axes)]
    diagonals = [(a + s * b) / 2**0.5 for a, b in itertools.combinations(axes, 2) for s in (1, -1)]
    found = np.array(
        [[_dominant(medium, x, e, guess) for e in (*axes, *diagonals)] for x in points]
    )
    strongest = found[..., 1].max()
    if (
        strongest < 0.01
    ):  # next to nothing here, so look further, though not as far as slow variation
        longer = np.array(
            [[_dominant(medium, x, e, 8 * guess) for e in (*axes, *diagonals)] for x in points]
        )
        longer[longer[..., 0] > min(medium.extent / 20, 200 * guess)] = 0.0
        if medium.bounds is not None and longer[..., 1].max() > 0.01:
            found = longer
            strongest = longer[..., 1].max()
    if strongest < 1e-9:
        return Scales(guess, guess / 4, rough=False)
    # A plane wave looks longer than it is along every line but its normal.
    shortest = np.where(found[..., 1] > strongest / 4, found[..., 0], np.inf).min(axis=1)
    length = float(shortest[shortest < np.inf].max())
    length = float(f"{length:.6g}")  # so that the choice is blind to the last bits of a sine
    own = np.minimum(shortest, length)  # where the structure is finer, the lines must be too
    reach = np.array(
        [[_bandwidth(medium, x, e, n, tolerance) for e in axes] for x, n in zip(points, own)]
    )
    smooth = np.where(reach < _HARMONICS, reach, 0.0) * (length / own)[:, None]
    # A line that crosses from one material to another looks rough; a rough medium does on most.
    if np.count_nonzero(smooth) < np.count_nonzero(reach >= _HARMONICS):
        return Scales(length, float(own.min()) / 12, rough=True)
    harmonics = np.maximum(smooth.max(axis=0), max(smooth.max() / 2, 3.0))
    stretch = tuple(round(float(s), 2) for s in harmonics.max() / harmonics)
    return Scales(length, length / float(harmonics.max()), False, stretch)


def shortest_wavelength(medium: PlacedMedium, points: Array, guess: float) -> float:
    """The shortest of the dominant wavelengths near the points; infinite if nothing oscillates."""
    found = (
        _dominant(medium, x, e, guess)
        for x in points
        for e in np.eye(medium.dim)[list(medium.axes)]
    )
    return min((length for length, amplitude in found if amplitude > 0.01), default=np.inf)


def count_oscillations(medium: PlacedMedium) -> int:
    """The most local maxima that the medium has along any of some lines through its domain."""
    assert medium.bounds is not None
    counts = [0]
    low, high = medium.bounds.T
    for k, place in itertools.product(
        medium.axes, scattered(24 if len(medium.axes) > 1 else 1, medium.dim)
    ):
        middle = low + (high - low) * np.where(np.arange(medium.dim) == k, 0.5, place)
        try:
            lines = _profiles(medium, middle, np.eye(medium.dim)[k], high[k] - low[k])
        except InputError:  # a line may leave a mesh; faults within it are reported elsewhere
            continue
        for slopes in np.diff(lines):
            signs = np.sign(slopes[np.abs(slopes) > 1e-12])
            counts.append(int(np.count_nonzero(np.diff(signs) < 0)))
    return max(counts)


def _profiles(medium: PlacedMedium, centre: Array, direction: Array, span: float) -> Array:
    """The entries of A, the reciprocals of its diagonal and the density, each of size about 1."""
    steps = span * (np.arange(_POINTS) / _POINTS - 0.49993)
    x = [c + e * steps if e else np.asarray(c) for c, e in zip(centre, direction)]
    samples = medium.sample(x).softened()
    distinct = {id(a): (i == j, a) for (i, j), a in samples.entries.items()}.values()
    size = samples.trace.mean() / medium.dim
    lines = [a / size for _, a in distinct]
    lines += [
        f / f.mean() for f in (samples.density, *(1 / a for diagonal, a in distinct if diagonal))
    ]
    return np.array([line for line in lines if line.size > 1] or [np.ones(_POINTS)])


def _spectrum(lines: Array, window: Array) -> Array:
    """The largest amplitude among the lines, per number of waves along them."""
    centred = lines - (lines @ window / window.sum())[:, None]
    return 2 * np.abs(np.fft.rfft(centred * window)).max(axis=0) / window.sum()


_SHARP = np.kaiser(_POINTS, 8.0)
_DEEP = np.kaiser(_POINTS, 28.0)


def _dominant(
    medium: PlacedMedium, centre: Array, direction: Array, guess: float
) -> tuple[float, float]:
    """The wavelength and amplitude of the strongest peak, with a bias to short waves."""
    span = 97.3 * guess
    amplitude = _spectrum(_profiles(medium, centre, direction, span), _SHARP)
    waves = np.arange(4, 2400)
    peak = amplitude[waves] > 1.5 * amplitude[waves - 3]  # a jump or a trend has no peak
    score = np.where(peak, amplitude[waves] * waves**0.6, 0.0)
    best = int(waves[np.argmax(score)])
    if not score.any():
        return guess, 0.0
    if best < 20:  # too few waves on the line to tell their length well
        near = np.arange(best - 2, best + 3)
        return span / np.average(near, weights=amplitude[near] ** 2), float(amplitude[best])
    return span / best, float(amplitude[best])


def _bandwidth(
    medium: PlacedMedium, centre: Array, direction: Array, length: float, tolerance: float
) -> float:
    """The highest frequency, in units of 1 / length, with an amplitude that matters."""
    periods = 11.3
    amplitude = _spectrum(_profiles(medium, centre, direction, periods * length), _DEEP)
    strong = np.flatnonzero(amplitude > min(tolerance / 8, 2e-4))
    return float(strong[-1] / periods) if len(strong) else 0.0
