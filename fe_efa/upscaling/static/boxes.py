"""The first and coarsest static box: one period of the medium, or a window under a kernel."""

import math

import numpy as np
from scipy.fft import next_fast_len

from fe_efa.analysis.sampled.lattice import Lattice
from fe_efa.micro.static.static_box import Ball, StaticBox
from fe_efa.support.arrays import Array
from fe_efa.upscaling.static.structure import Pixels, Structure

_CELLS_PER_FEATURE = 2
_MULTIPLE = 8  # divides the cells along a period, since jumps often lie at halves and quarters
_WINDOW_CELLS = 6  # per length of the fine structure, at least
_MOST_CELLS = {1: 10**5, 2: 200**2, 3: 40**3}  # of a fitted box that is to be refined twice
# The first window's radius in lengths of the fine structure, its kernel's beta, and their growth.
_RADIUS = 2.2
_BETA = 10.0
_RADIUS_GROWTH = 1.4
_BETA_GROWTH = 2.5
_MARGIN = 0.3  # around the kernel, in radii: there the disturbance by the box's sides dies away


def tile_box(pixels: Pixels, point: Array | None) -> StaticBox:
    """One tile of the pixels, centred on the point if one is given."""
    first = np.zeros(len(pixels.size))
    if point is not None:
        first = np.round((point - pixels.edge) / pixels.size - pixels.count / 2)
    edges = np.diag(pixels.size * pixels.count)
    return StaticBox.of(pixels.edge + first * pixels.size, edges, pixels.count, on_pixels=True)


def period_box(lattice: Lattice, feature: float, point: Array) -> StaticBox:
    """One cell of the lattice around the point, on a grid that resolves the size `feature`."""
    lengths = np.linalg.norm(lattice.vectors, axis=0)
    periodic = ~np.array(lattice.flat)
    spacing = min(feature / _CELLS_PER_FEATURE, lengths[periodic].min() / _MULTIPLE)
    spacing = max(spacing, _finest_spacing(lengths[periodic]))
    shape = np.ones(len(lengths))
    for k in np.flatnonzero(periodic):
        shape[k] = _MULTIPLE * next_fast_len(
            math.ceil(lengths[k] / spacing / _MULTIPLE - 1e-3), True
        )
    spacing = (lengths / shape)[periodic].max()
    edges = lattice.vectors * np.where(periodic, 1.0, spacing / lengths)
    # The grid passes through the origin, so that a periodic medium gets the same mesh everywhere.
    steps = edges / shape
    corner = steps @ np.round(np.linalg.solve(steps, point) - shape / 2)
    return StaticBox.of(corner, edges, shape, on_pixels=False)


def window_box(structure: Structure, point: Array, level: int) -> StaticBox:
    """The window around the point on that level of the sequence of widths, counted from zero.

    Its cells are the structure's pixels if it has any, and otherwise resolve its features.
    """
    pixels = structure.pixels
    length = structure.length
    radius = _RADIUS * length * _RADIUS_GROWTH**level
    kernel = Ball(tuple(point.tolist()), radius, _BETA + _BETA_GROWTH * level)
    width = 2 * (1 + _MARGIN) * radius
    if pixels:
        origin = pixels.edge
        size = pixels.size
    else:
        origin = np.zeros(len(point))
        spacing = min(structure.feature / _CELLS_PER_FEATURE, length / _WINDOW_CELLS)
        first_width = width / _RADIUS_GROWTH**level
        size = np.full(len(point), max(spacing, _finest_spacing(np.full(len(point), first_width))))
    shape = np.array([even_count(width / h) for h in size])
    corner = origin + size * np.round((point - origin) / size - shape / 2)
    return StaticBox.of(corner, np.diag(size * shape), shape, pixels is not None, kernel)


def even_count(least: float) -> int:
    """An even number of cells above `least` that suits the FFT, and can be refined by 1.5."""
    return 2 * next_fast_len(math.ceil(least / 2) + 1, True)


def _finest_spacing(lengths: Array) -> float:
    return float(np.prod(lengths) / _MOST_CELLS[len(lengths)]) ** (1 / len(lengths))
