"""The micro grids that suit a medium, from coarse to fine."""

import math
from collections.abc import Iterator

from fe_efa.analysis.sampled.scales import Scales
from fe_efa.micro.parameters import MicroGrid
from fe_efa.model.media.placed import PlacedMedium

FINER = 1.5  # from one grid of degree 1 to the next
_HIGH_ORDER_FINER = 1.3
_OUT_OF_STEP = 0.9931  # keeps cells from repeating with the medium, whose errors would then add up
_SLACK = 1.001  # sizes this close count as equal


def refinements(
    medium: PlacedMedium, scales: Scales, degree: int = 1, ratio: float = FINER
) -> Iterator[MicroGrid]:
    """Ever finer grids of the given degree, starting with nodes about `scales.finest` apart.

    Grids of degree 1 get finer by `ratio`, or by halves if they follow pixels.
    """
    spacing = scales.finest
    if medium.pixelated:
        spacing = max(spacing, medium.smallest_pixel)
    stretch = scales.stretch or [1.0] * len(medium.axes)
    if degree > 1:
        ratio = _HIGH_ORDER_FINER
    while True:
        if medium.grids and degree == 1:
            grid = pixel_grid(medium, spacing)
            spacing = min(grid.size) / 2
        else:
            size = tuple(spacing * degree * _OUT_OF_STEP * s for s in stretch)
            grid = MicroGrid(size, degree, integrate=scales.discontinuous and degree == 1)
            spacing /= ratio
        yield grid


def pixel_grid(medium: PlacedMedium, spacing: float) -> MicroGrid:
    """A grid whose cells are blocks or fractions of pixels, and at most about `spacing` wide."""
    sizes = []
    origins = []
    blocks = []
    tiles = []
    aligned = True  # whether all fields have the same pixels
    for axis in medium.axes:
        found = {f.pixels(axis) for f in medium.grids.values() if axis in f.directions}
        edge, pixel, count = min(found, key=lambda p: p[1], default=(0.0, spacing, 0))
        aligned &= len(found) <= 1
        block = max(1, int(spacing / pixel * _SLACK))
        if medium.stationary:
            block = math.gcd(block, count)
        parts = math.ceil(pixel / spacing / _SLACK)
        size = pixel * block / parts
        sizes.append(size)
        # A must be sampled in the middle of the pixels, be it in cells or at nodes.
        origins.append(edge if medium.equation.A_in_cells else edge + size / 2)
        blocks.append(block)
        tiles.append(count * parts // block)
    if not aligned:
        return MicroGrid(tuple(sizes), origin=tuple(origins), integrate=True)
    return MicroGrid(
        tuple(sizes),
        origin=tuple(origins),
        integrate=max(blocks) > 1,
        pixels=tuple(blocks),
        tile=tuple(tiles) if medium.stationary and medium.pixelated else None,
    )
