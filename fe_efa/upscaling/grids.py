"""The micro grids that suit a medium, from coarse to fine."""

import math
from collections.abc import Iterator

from fe_efa.media.placed import PlacedMedium
from fe_efa.media.scales import Scales
from fe_efa.micro.plan import Grid
from fe_efa.support.arrays import AXES


def refinements(
    medium: PlacedMedium, scales: Scales, degree: int = 1, ratio: float = 1.5
) -> Iterator[Grid]:
    """Ever finer grids, the first with nodes about `scales.finest` apart."""
    spacing = scales.finest
    if medium.grids and only_pixels(medium):
        spacing = max(
            spacing, min(f.pixels(k)[1] for f in medium.grids.values() for k in f.directions)
        )
    while True:
        if medium.grids and degree == 1:
            grid = pixel_grid(medium, spacing)
            spacing = min(grid.size) / 2
        else:
            # The odd factor keeps cells out of step with the medium, whose errors would then add
            # up.
            size = tuple(
                spacing * degree * 0.9931 * s for s in scales.stretch or [1.0] * len(medium.axes)
            )
            grid = Grid(size, degree, integrate=scales.rough and degree == 1)
            spacing /= ratio if degree == 1 else 1.3
        yield grid


def only_pixels(medium: PlacedMedium) -> bool:
    """Whether the medium is constant within each pixel."""
    return not medium.names & set(AXES) and not medium.correlation_lengths


def pixel_grid(medium: PlacedMedium, spacing: float) -> Grid:
    """Cells of at most about that size that are whole blocks, or whole fractions, of pixels."""
    sizes, origins, blocks, tiles, aligned = [], [], [], [], True
    for axis in medium.axes:
        found = {f.pixels(axis) for f in medium.grids.values() if axis in f.directions}
        edge, pixel, count = min(found, key=lambda p: p[1], default=(0.0, spacing, 0))
        aligned &= len(found) <= 1
        block = max(1, int(spacing / pixel * 1.001))
        block = math.gcd(block, count) if medium.stationary else block
        parts = math.ceil(pixel / spacing / 1.001)
        sizes.append(pixel * block / parts)
        # A lives at cell centres in divergence form and at nodes otherwise.
        origins.append(edge + (0.0 if medium.equation.A_in_cells else sizes[-1] / 2))
        blocks.append(block)
        tiles.append(count * parts // block)
    return Grid(
        tuple(sizes),
        origin=tuple(origins),
        integrate=max(blocks) > 1 or not aligned,
        pixels=tuple(blocks) if aligned else None,
        tile=tuple(tiles) if aligned and medium.stationary and only_pixels(medium) else None,
    )
