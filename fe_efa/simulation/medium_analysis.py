"""The analysis of a simulation's media, which is made once and then passed to every stage.

A medium that is upscaled to its homogenized limit is split into its fine and slow scales. For a
medium that is solved as it stands, we find the node spacing that resolves it. A medium that is
smoothed for `max_frequency` needs neither.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from fe_efa.analysis.sampled.scales import shortest_wavelength
from fe_efa.analysis.scale_split import ScaleSplit
from fe_efa.analysis.splitting import split_scales
from fe_efa.analysis.symbolic.split import SymbolicSplit
from fe_efa.model.media.placed import PlacedMedium
from fe_efa.model.settings import Upscaling
from fe_efa.parallel.ranks import TaskPool, on_root
from fe_efa.support.arrays import Array, evenly_spread

# What a resolved run needs of the fine structure.
_NODES_PER_WAVELENGTH = 7.5
_NODES_PER_CORRELATION_LENGTH = 2
_ROUGH_TOLERANCE = 0.1  # of the scale split that gives a first guess at the wavelength
_WAVELENGTH_POINTS = 24  # around which the shortest wavelength is then measured


@dataclass(frozen=True)
class FinestFeature:
    """The feature of a medium that is hardest for a mesh to resolve."""

    description: str  # for messages
    spacing: float  # the widest node spacing that resolves the feature; inf if there is none


@dataclass(frozen=True)
class MediumAnalysis:
    """What is known of the medium of each group. It starts empty; `Simulation.analysed` adds to it.

    Attributes:
        tolerance: The tolerance to which scales are split.
        samples: The number of realisations that are averaged, if any. Every random field then
            counts as fine.
        scale_splits: By group, for media that are upscaled to their homogenized limit.
        finest_features: By group, for media that are solved as they stand.
    """

    tolerance: float
    samples: int | None
    scale_splits: Mapping[str, ScaleSplit] = field(default_factory=dict)
    finest_features: Mapping[str, FinestFeature] = field(default_factory=dict)

    @classmethod
    def empty(cls, settings: Upscaling, method: str) -> "MediumAnalysis":
        """No results yet, and the parameters that the settings give under this method."""
        return cls(settings.tolerance, settings.samples if method == "efa" else None)

    def with_scale_split(
        self, medium: PlacedMedium, points: Array, pool: TaskPool
    ) -> "MediumAnalysis":
        """Add the medium's scale split for the points (n, d), unless it is known. Collective."""
        if medium.group in self.scale_splits:
            return self
        scale_split = split_scales(medium, points, self.tolerance, pool, self.samples)
        return replace(self, scale_splits={**self.scale_splits, medium.group: scale_split})

    def with_finest_feature(
        self, medium: PlacedMedium, points: Array, pool: TaskPool
    ) -> "MediumAnalysis":
        """Add the medium's finest feature near the points (n, d), unless known. Collective."""
        if medium.group in self.finest_features:
            return self
        feature = finest_feature(medium, points, pool)
        return replace(self, finest_features={**self.finest_features, medium.group: feature})

    def mesh_independent(self) -> "MediumAnalysis":
        """The part that holds on any mesh of the domain: the scale splits of formulas."""
        symbolic = {
            group: scale_split
            for group, scale_split in self.scale_splits.items()
            if isinstance(scale_split, SymbolicSplit)
        }
        return MediumAnalysis(self.tolerance, self.samples, symbolic)

    def reusing(
        self, earlier: "MediumAnalysis", media: Mapping[str, PlacedMedium]
    ) -> "MediumAnalysis":
        """Add whatever an analysis of the same problem on another mesh says of these media too."""
        if (earlier.tolerance, earlier.samples) != (self.tolerance, self.samples):
            return self
        valid = {
            group: scale_split
            for group, scale_split in earlier.mesh_independent().scale_splits.items()
            if _are_placed_alike(scale_split.medium, media[group])
        }
        return replace(self, scale_splits={**valid, **self.scale_splits})


def _are_placed_alike(first: PlacedMedium, second: PlacedMedium) -> bool:
    assert first.bounds is not None and second.bounds is not None
    has_same_domain = np.array_equal(first.bounds, second.bounds)
    return has_same_domain and (first.periodic, first.voids) == (second.periodic, second.voids)


def finest_feature(medium: PlacedMedium, points: Array, pool: TaskPool) -> FinestFeature:
    """The medium's feature near the points (n, d) that needs the closest nodes. Collective."""
    features = []
    for key, grid in medium.grids.items():
        pixel = min(grid.pixels(k)[1] for k in grid.directions)
        features.append(FinestFeature(f"the pixels of field '{key}'", pixel))
    if medium.correlation_lengths:
        spacing = min(medium.correlation_lengths) / _NODES_PER_CORRELATION_LENGTH
        features.append(FinestFeature("the correlation length", spacing))
    if features:
        return min(features, key=lambda feature: feature.spacing)
    guess = split_scales(medium, points, _ROUGH_TOLERANCE, pool).length if len(points) else None
    if not guess:
        return FinestFeature("", np.inf)
    some = points[evenly_spread(len(points), _WAVELENGTH_POINTS)]
    length = on_root(pool.comm, lambda: shortest_wavelength(medium, some, guess))
    description = f"epsilon (the fine structure has a wavelength of {length:.2g})"
    return FinestFeature(description, length / _NODES_PER_WAVELENGTH)
