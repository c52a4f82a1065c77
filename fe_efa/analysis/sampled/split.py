"""The anatomy of a medium that cannot be read, from its values alone."""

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

_MOST_SAMPLES = {1: 2000, 2: 5000, 3: 16000}  # of a probe for the fingerprints
_FAINTEST = 3e-5  # noise below this is not asked for
_NOISE_MARGIN = 3  # in a change that is more than noise
_GAP = 0.25  # the share of the range of a fingerprint that lies empty between two materials


@dataclass(frozen=True)
class SampledSplit:
    """The `ScaleSplit` of a callable or of gridded data. Its traits are local means."""

    medium: PlacedMedium
    points: Array  # at which it is wanted
    length: float | None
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
        """The team's of the medium at the points, to the tolerance, from any guess at its size."""
        if not guess:
            count = on_root(pool.comm, lambda: count_oscillations(medium))
            guess = medium.extent / count if count >= REPEATS else None
        return cls(medium, points, guess, tolerance, pool)

    @property
    def locator(self) -> InterfaceLocator:
        """It is blank if there is a fine structure, which would drown the slow variation."""
        if self.length is None:
            return interface_locator_of(self.medium, self.points)

        def blank(x: Array) -> Array:
            return np.zeros(x.shape[1:])

        return InterfaceLocator(blank, blank, blank)

    def window_for(self, points: Array) -> tuple[AveragingWindow, float]:
        """The probe that suits the points, and its noise. Collective."""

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
        """Coordinates along which nothing is fine are held still."""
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
    """Numbers for the clusters of the fingerprints, between which lies much more than noise."""
    materials = np.zeros(len(means), dtype=int)
    waiting = [np.arange(len(means))]
    while waiting:
        indices = waiting.pop()
        gap, share, lower = widest_gap(means[indices])
        if share > _GAP and gap > 3 * noise:
            materials[indices[lower]] = materials.max() + 1
            waiting += [indices[lower], indices[~lower]]
    return materials
