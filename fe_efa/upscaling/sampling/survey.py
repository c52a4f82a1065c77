"""Cheap fingerprints of the medium at every macro node.

They are local means of A, of its square and of its squared gradient. They cost no wave solve, yet
change wherever the material does, so they show where the effective tensor may jump.
"""

import itertools
import math
from dataclasses import dataclass
from functools import reduce

import numpy as np

from fe_efa.equations.samples import pairs
from fe_efa.kernels import Kernel
from fe_efa.media.placed import PlacedMedium
from fe_efa.support.arrays import Array, evenly_spread, open_grid
from fe_efa.support.ranks import Team

_MOST_SAMPLES = {1: 2000, 2: 5000, 3: 16000}  # per node
_FAINTEST = 1e-4  # changes below this are not looked for
_VOID = 1e-9  # of the solid, for a patch that misses all of it


@dataclass(frozen=True)
class Probe:
    """A square patch of samples: how many along an axis, how far apart, and their weights."""

    count: int
    spacing: float
    beta: float
    length: float  # of the fine structure

    def __call__(self, medium: PlacedMedium, points: Array) -> Array:
        """Fingerprints (n, features): the mean trace of A first, the mean density last."""
        dim = len(medium.axes)
        steps = np.arange(self.count) - (self.count - 1) / 2
        offsets = open_grid([steps * self.spacing] * dim)
        x = [points[:, k].reshape(-1, *(1,) * dim) + o for k, o in zip(medium.axes, offsets)]
        A = medium.sample(medium.embed(x)).softened(_VOID)
        kernel = Kernel(1, beta=self.beta)
        weights = kernel.weights(steps[1:-1] * 2 / (self.count - 1))

        def cut(a: Array, axis: int = -1, part: slice = slice(0)) -> Array:
            inner = [slice(1, -1) if n > 1 else slice(None) for n in a.shape[1:]]
            return a[:, *(part if k == axis else s for k, s in enumerate(inner))] if a.ndim else a

        def mean(a: Array) -> Array:
            while a.ndim > 1:
                a = a @ weights if a.shape[-1] > 1 else a[..., 0]
            return np.broadcast_to(a, len(points))

        diagonal = [A[0, 0]] if A.isotropic else [A[i, i] for i in range(A.size)]
        means = [mean(cut(a)) for a in diagonal]
        trace = reduce(np.add, means)
        columns = [trace, *means[1:], *(mean(cut(a) ** 2) / m for a, m in zip(diagonal, means))]
        for i, j in pairs(A.size) if not A.isotropic else ():
            if i != j:
                columns += [mean(cut(A[i, j])), mean(cut(A[i, j]) ** 2) / trace]
        structure = dict.fromkeys(pairs(dim), np.zeros(len(points)))
        for a, m in zip(diagonal, means):
            varying = [k for k in range(dim) if a.ndim and a.shape[k + 1] > 1]
            slopes = {k: cut(a, k, slice(2, None)) - cut(a, k, slice(None, -2)) for k in varying}
            for i, j in structure:
                if i in slopes and j in slopes:
                    structure[i, j] = structure[i, j] + mean(slopes[i] * slopes[j]) / m
        # Scaled so that a sine of the dominant wavelength counts as much as in the mean square.
        gain = (2 * math.sin(2 * math.pi * min(self.spacing / self.length, 0.25))) ** -2
        return np.column_stack(
            [*columns, *(gain * s for s in structure.values()), mean(cut(A.density))]
        )


def relative_change(change: Array, features: Array) -> Array:
    """Per point, the largest change of a fingerprint, relative to the mean trace or density."""
    tensor = np.abs(change[..., :-1]).max(axis=-1) / features[..., 0]
    return np.maximum(tensor, np.abs(change[..., -1]) / features[..., -1])


@dataclass(frozen=True)
class Survey:
    """Fingerprints at all points, and the relative change in them that is more than noise."""

    probe: Probe
    features: Array
    threshold: float


def survey(
    medium: PlacedMedium, points: Array, probe: Probe, threshold: float, team: Team
) -> Survey:
    """Take fingerprints at the points. Collective."""
    chunks = np.array_split(points, 1 + len(points) * probe.count ** len(medium.axes) // 2**17)
    features = team.map("survey", lambda chunk: probe(medium, chunk), [c for c in chunks if len(c)])
    return Survey(probe, np.concatenate(features), threshold)


def choose_probe(
    medium: PlacedMedium, points: Array, length: float, tolerance: float
) -> tuple[Probe, float]:
    """The cheapest probe that is quiet enough, and the change that is more than its noise."""
    wanted = max(tolerance / 2, _FAINTEST)
    probe, noise = _quietest(medium, points[evenly_spread(len(points), 40)], length, wanted)
    return probe, max(wanted, 3 * noise)


def _quietest(
    medium: PlacedMedium, points: Array, length: float, wanted: float
) -> tuple[Probe, float]:
    """A probe and its noise: the change when it is widened, or when its samples are moved."""
    dim = len(medium.axes)
    beta = math.log(1 / wanted) + 2
    width = math.hypot(beta, math.pi) / math.pi * length
    density = 4.6
    best = None

    def probe(width: float, spacing: float) -> Probe:
        return Probe(round(width / spacing) + 1, spacing, beta, length)

    while True:
        now = probe(width, length / density)
        if best and now.count**dim > _MOST_SAMPLES[dim]:
            return best
        features = now(medium, points)
        by_width = probe(1.3 * width, now.spacing)(medium, points) - features
        # A shift by half a step reverses aliases; going both ways cancels the slow slope.
        by_shift = sum(now(medium, points + s * now.spacing * 0.5) for s in (-1, 1)) / 2 - features
        narrow, coarse = (
            np.quantile(relative_change(c, features), 0.85) for c in (by_width, by_shift)
        )
        noise = float(max(narrow, coarse))
        if best is None or noise < best[1]:
            best = (now, noise)
        if 3 * noise <= wanted:
            return best
        width, density = (width * 1.3, density) if narrow > coarse else (width, density * 1.4)


def second_scale(medium: PlacedMedium, points: Array, length: float, tolerance: float) -> float:
    """The length for which to average if waves longer than the dominant ones remain, or zero.

    Such waves show in the fingerprints along a line. They count as fine structure, not as slow
    variation, if they are up to some 50 times longer and the domain holds 20 of them.
    """
    probe, threshold = choose_probe(medium, points, length, tolerance)
    count = 1024 if len(medium.axes) < 3 else 256
    longest = 0.0
    offsets = 0.83 * length * (np.arange(count) - count / 2)
    window = np.kaiser(count, 8.0)
    waves = np.arange(7, count // 4)
    wavelengths = 0.83 * length * count / waves
    allowed = wavelengths <= (medium.extent / 20 if medium.bounds is not None else 30 * length)
    for x, direction in itertools.product(points[:2], np.eye(medium.dim)[list(medium.axes)]):
        line = np.concatenate(
            [probe(medium, part) for part in np.split(x + np.outer(offsets, direction), 8)]
        )
        spectrum = 2 * np.abs(np.fft.rfft((line - line.mean(axis=0)).T * window)).T / window.sum()
        size = relative_change(spectrum, line.mean(axis=0))
        peak = size[waves] > 4 * np.maximum(size[waves - 3], size[waves + 3])
        for k in np.flatnonzero(allowed & peak & (size[waves] > max(threshold, 3 * tolerance))):
            # A faint wave needs less damping, and the ladder of widths does the last stretch.
            share = math.log(size[waves[k]] / tolerance) / math.log(1 / tolerance)
            longest = max(longest, 0.7 * wavelengths[k] * math.sqrt(min(share, 1.0)))
    return float(f"{longest:.6g}")


def pick_pilots(
    medium: PlacedMedium, points: Array, found: Survey, groups: list[Array]
) -> list[Array]:
    """For each group, up to four points that differ as much as possible and are far from jumps."""
    scaled = np.column_stack(
        [np.log(found.features[:, [0, -1]]), found.features[:, 1:-1] / found.features[:, :1]]
    )
    apart = np.column_stack([scaled, 1e-3 * points / (np.ptp(points) or 1.0)])
    radius = 2 * found.probe.count * found.probe.spacing

    def bend(index: Array) -> Array:
        """The second difference of the fingerprints over the width of a few boxes."""
        x = points[index]
        centre = found.features[index]
        steps = radius * np.eye(medium.dim)[list(medium.axes)]
        seconds = [
            found.probe(medium, x + s) + found.probe(medium, x - s) - 2 * centre for s in steps
        ]
        return relative_change(np.array(seconds), centre).max(axis=0)

    usual = 8 * np.median(bend(evenly_spread(len(points), 24))) + 4 * found.threshold
    pilots = []
    for group in groups:
        central = np.argmin(np.linalg.norm(points[group] - points[group].mean(axis=0), axis=1))
        candidates = group[[central, *evenly_spread(len(group), 16), *_diverse(scaled[group], 8)]]
        bends = bend(candidates)
        # A large group may be curved all over, and then only what stands out in it is a jump.
        steady = candidates[bends <= max(usual, min(8 * np.median(bends), 0.01))]
        pilots.append(points[steady[_diverse(apart[steady], 4)] if len(steady) else steady])
    return pilots


def _diverse(rows: Array, count: int) -> Array:
    """Indices of rows, each as far as possible from those before."""
    distance = np.linalg.norm(rows - rows.mean(axis=0), axis=1)
    chosen = []
    for _ in range(count):
        chosen.append(int(np.argmax(distance)))
        to_new = np.linalg.norm(rows - rows[chosen[-1]], axis=1)
        distance = to_new if len(chosen) == 1 else np.minimum(distance, to_new)
    return np.unique(chosen)
