"""The scale split of a medium that has no formula, from its values alone.

Local means stand in for the slow parameters: points with equal means are taken to have equal
homogenized tensors. Where the means fall into separate clusters, as on the two sides of an
interface, each cluster is a material. No slow factor is taken out.
"""

from dataclasses import dataclass, replace

import numpy as np

from fe_efa.analysis.interface_locator import InterfaceLocator, interface_locator_of
from fe_efa.analysis.local_medium import LocalMedium
from fe_efa.analysis.sampled.local_means import AveragingWindow, choose_window
from fe_efa.analysis.sampled.scales import count_oscillations
from fe_efa.analysis.sampled.spectra import find_wavelengths
from fe_efa.analysis.scale_split import REPEATS, SlowVariation
from fe_efa.model.formulas.graph import node, substituted
from fe_efa.model.media.composition import Terms
from fe_efa.model.media.placed import PlacedMedium
from fe_efa.parallel.ranks import TaskPool, job_key, on_root
from fe_efa.support.arrays import AXES, Array, evenly_spread, widest_gap

_MOST_SAMPLES = {1: 2000, 2: 5000, 3: 16000}  # in an averaging window, by the number of axes
_FAINTEST = 3e-5  # the least noise that a window is asked to reach
_NOISE_MARGIN = 3  # a change of the means is real if it is this many times their noise
_GAP = 0.25  # a gap of this share of a local mean's range separates two materials


@dataclass(frozen=True)
class SampledSplit:
    """The `ScaleSplit` of a callable or of gridded data. Its slow parameters are local means."""

    medium: PlacedMedium
    points: Array  # (n, d): where the split will be used
    length: float | None  # a guess at the fine wavelength; None if nothing is fine
    tolerance: float
    pool: TaskPool

    @classmethod
    def of(
        cls,
        medium: PlacedMedium,
        points: Array,
        guess: float | None,
        tolerance: float,
        pool: TaskPool,
    ) -> "SampledSplit":
        """The split of the medium for use at the points. Collective.

        Without a `guess` at the fine wavelength, the oscillations across the domain are counted.
        """
        if not guess:
            count = on_root(pool.comm, lambda: count_oscillations(medium))
            guess = medium.extent / count if count >= REPEATS else None
        return cls(medium, points, guess, tolerance, pool)

    @property
    def locator(self) -> InterfaceLocator:
        """The medium's locator; or a constant one if a fine structure hides the slow jumps."""
        if self.length is None:
            return interface_locator_of(self.medium, self.points)

        def blank(x: Array) -> Array:
            return np.zeros(x.shape[1:])

        return InterfaceLocator(blank, blank, blank)

    def window_for(self, points: Array) -> tuple[AveragingWindow, float]:
        """The averaging window for the points, and a bound on its noise. Collective."""

        def choose() -> tuple[AveragingWindow, float]:
            lengths = [self.local(x).lengths[-1] for x in points[evenly_spread(len(points), 3)]]
            wanted = max(self.tolerance / 2 / _NOISE_MARGIN, _FAINTEST)
            some = points[evenly_spread(len(points), 40)]
            most = _MOST_SAMPLES[len(self.medium.axes)]
            window, noise = choose_window(self.medium, some, lengths, wanted, most)
            return window, _NOISE_MARGIN * max(noise, wanted)

        return on_root(self.pool.comm, choose)

    def slow_variation(self, points: Array) -> SlowVariation:
        window, noise = self.window_for(points)
        chunks = window.cloud(self.medium).chunks(points)
        means = np.concatenate(self.pool.map("survey", lambda x: window(self.medium, x), chunks))
        return SlowVariation(
            _materials(means, noise), means, means, np.ones((len(points), 2)), noise
        )

    def identities(self, points: Array) -> Array:
        return points

    def fineness(self, points: Array) -> Array:
        return np.ones(len(points))

    def local(self, point: Array) -> LocalMedium:
        """The medium at a point, with the coordinates frozen along which nothing is fine."""
        assert self.length is not None
        medium = self.medium
        lengths, axes = find_wavelengths(medium, point, self.length, self.tolerance)
        if axes and not medium.fields:
            held = {node(AXES[k]): node(float(point[k])) for k in set(medium.axes) - axes}
            terms = Terms.from_roots(substituted(medium.terms.roots, held))
            medium = replace(medium, derived=terms, tag=job_key(medium.tag, point))
        return LocalMedium(medium, point, lengths)

    def is_smooth(self, points: Array) -> bool:
        return not self.slow_variation(points).materials.any()


def _materials(means: Array, noise: float) -> Array:
    """A cluster label for each row of the local means. Gaps well above the noise split them."""
    materials = np.zeros(len(means), dtype=int)
    waiting = [np.arange(len(means))]
    while waiting:
        indices = waiting.pop()
        gap, share, lower = widest_gap(means[indices])
        if share > _GAP and gap > 3 * noise:
            materials[indices[lower]] = materials.max() + 1
            waiting += [indices[lower], indices[~lower]]
    return materials
