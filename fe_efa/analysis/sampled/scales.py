"""The length scales of a fine structure, from Fourier spectra along lines. No period is assumed.

The strongest peak gives the wavelength L over which a micro problem must average. If harmonics
matter to the tolerance up to the n-th, it must resolve L / n. For example, 1 / (2 + sin(2 pi x /
L)) has harmonics that decay like 0.27^n, so n is about 7 at the usual tolerance. A spectrum that
does not decay shows jumps or kinks.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fe_efa.analysis.sampled.clouds import Cloud
from fe_efa.analysis.sampled.features import extreme_points, thinnest_feature
from fe_efa.errors import InputError
from fe_efa.model.media.placed import PlacedMedium
from fe_efa.support.arrays import Array, scattered

_POINTS = 2**13  # on a line
_HARMONICS = 160  # a spectrum that has not decayed by this harmonic is due to jumps or kinks
_FAINT = 0.01  # a relative amplitude below this is no oscillation
_THIN = 1 / 60  # of a wavelength; a smooth feature thinner than this counts as a jump
_ALIKE = 2.5  # the ratio within which a measured wavelength is taken to match an expected one


@dataclass(frozen=True)
class Scales:
    """The length scales of a fine structure that a micro problem must resolve."""

    length: float  # the longest wavelength that must be averaged
    finest: float  # the spacing of samples that a tolerance asks for
    discontinuous: bool  # whether the medium has jumps, kinks or spikes
    stretch: tuple[float, ...] | None = None  # how much coarser than `finest` each axis may be
    feature: float = np.inf  # the size of the thinnest layers or grains


def find_scales(
    medium: PlacedMedium,
    points: Array,
    lengths: Sequence[float],
    tolerance: float,
    directions: Array | None = None,
) -> Scales:
    """The medium's length scales near the points (n, d), for the tolerance.

    `lengths` are its expected wavelengths in ascending order. Its thinnest features are sought in
    the `directions` (r, d), by default along its axes.
    """
    if medium.correlation_lengths or medium.pixelated:  # all lines through these are alike
        found = resolution(medium, points, dominant_length(medium, points, lengths[0]), tolerance)
        return Scales(lengths[-1], min(found.finest, lengths[0] / 4), found.discontinuous)
    if directions is None:
        directions = np.eye(medium.dim)[list(medium.axes)]
    feature = np.inf
    for length in sorted({lengths[0], lengths[-1]}, reverse=True):
        spots = extreme_points(medium, points[0], length)
        thinnest, extremes = thinnest_feature(medium, spots, length, directions)
        feature = min(feature, thinnest)
    length = dominant_length(medium, extremes, lengths[0])
    points = np.concatenate([points, extremes])  # lines through the others may miss every grain
    if not lengths[0] / _ALIKE < length < _ALIKE * lengths[-1]:
        length = lengths[0]
    found = resolution(medium, points, min(length, _ALIKE * lengths[0]), tolerance)
    if found.discontinuous or feature < _THIN * lengths[0]:
        shortest = min(length, lengths[0])
        finest = float(np.clip(feature, _THIN * shortest, shortest / 12))
        return Scales(lengths[-1], finest, discontinuous=True, feature=feature)
    if lengths[-1] > _ALIKE * length:
        length = lengths[-1]
    return replace(found, length=length, feature=feature)


def dominant_length(medium: PlacedMedium, points: Array, guess: float) -> float:
    """The medium's dominant wavelength near the points, within a factor of 20 of the guess."""
    axes = np.eye(medium.dim)[list(medium.axes)]
    diagonals = [(a + s * b) / 2**0.5 for a, b in itertools.combinations(axes, 2) for s in (1, -1)]

    def peaks(guess: float) -> Array:
        """The wavelength and the amplitude (2, points, directions) on each line."""
        found = [[_dominant(medium, x, e, guess) for e in (*axes, *diagonals)] for x in points]
        return np.moveaxis(np.array(found), -1, 0)

    lengths, amplitudes = peaks(guess)
    if amplitudes.max() < _FAINT and medium.bounds is not None:
        longer, stronger = peaks(8 * guess)  # try longer waves, short of slow variation
        stronger[longer > min(medium.extent / 20, 200 * guess)] = 0.0
        if stronger.max() > _FAINT:
            lengths = longer
            amplitudes = stronger
    if amplitudes.max() < 1e-9:
        return guess
    # A plane wave looks longer than it is along every line but its normal.
    shortest = np.where(amplitudes > amplitudes.max() / 4, lengths, np.inf).min(axis=1)
    length = shortest[shortest < np.inf].max()
    return float(f"{length:.6g}")  # so that the choice is blind to the last bits of a sine


def resolution(medium: PlacedMedium, points: Array, length: float, tolerance: float) -> Scales:
    """The sample spacing that the tolerance needs near the points, from harmonics of `length`."""
    axes = np.eye(medium.dim)[list(medium.axes)]
    bandwidths = np.array(
        [[_bandwidth(medium, x, e, length, tolerance) for e in axes] for x in points]
    )
    smooth = np.where(bandwidths < _HARMONICS, bandwidths, 0.0)
    # A single line may cross from one region into another. Only a medium that is discontinuous on
    # most lines counts as such.
    if (
        np.count_nonzero(smooth, axis=0) < np.count_nonzero(bandwidths >= _HARMONICS, axis=0)
    ).any():
        return Scales(length, length / 12, discontinuous=True)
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
    return min((length for length, amplitude in found if amplitude > _FAINT), default=np.inf)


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
    """Rows of samples along a line of the length `span`, each scaled to a size of about 1.

    They are the entries of A, the density and the reciprocals of A's diagonal, unless constant.
    """
    steps = span * (np.arange(_POINTS) / _POINTS - 0.49993)
    samples = Cloud.line(direction, steps).sample(medium, centre)
    distinct = {id(a): (i == j, a) for (i, j), a in samples.entries.items()}.values()
    size = samples.trace.mean() / medium.dim
    lines = [a / size for _, a in distinct]
    lines += [
        f / f.mean() for f in (samples.density, *(1 / a for diagonal, a in distinct if diagonal))
    ]
    return np.array([line for line in lines if line.size > 1] or [np.ones(_POINTS)])


def _spectrum(lines: Array, window: Array) -> Array:
    """The largest amplitude among the rows `lines`, for each number of cycles along them."""
    centred = lines - (lines @ window / window.sum())[:, None]
    return 2 * np.abs(np.fft.rfft(centred * window)).max(axis=0) / window.sum()


_NARROW_PEAKS = np.kaiser(_POINTS, 8.0)
_LOW_LEAKAGE = np.kaiser(_POINTS, 28.0)


def _dominant(
    medium: PlacedMedium, centre: Array, direction: Array, guess: float
) -> tuple[float, float]:
    """The wavelength and amplitude of a line's strongest peak, with a bias to short waves."""
    span = 97.3 * guess
    amplitude = _spectrum(_profiles(medium, centre, direction, span), _NARROW_PEAKS)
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
    amplitude = _spectrum(_profiles(medium, centre, direction, periods * length), _LOW_LEAKAGE)
    strong = np.flatnonzero(amplitude > min(tolerance / 8, 2e-4))
    return float(strong[-1] / periods) if len(strong) else 0.0
