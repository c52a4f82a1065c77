"""The fine structure near one point: its pixels, its lattice and its sizes. Not collective."""

from dataclasses import dataclass

import numpy as np

from fe_efa.analysis.sampled.jumps import find_contours, material_indicator
from fe_efa.analysis.sampled.lattice import Lattice, ShiftTest, find_lattice, mean_change
from fe_efa.model.media.placed import PlacedMedium
from fe_efa.support.arrays import Array, scattered
from fe_efa.upscaling.static.search import Search

_OVERLOOKED = 3  # how much thinner than those on random lines a feature must be to have been missed
_BLUR_LENGTHS = 4  # of the fine structure, over which the change within pixels is averaged


@dataclass(frozen=True)
class Pixels:
    """The grid that all of a medium's gridded fields share, along its axes."""

    edge: Array  # of the first pixel
    size: Array
    count: Array


@dataclass(frozen=True)
class Structure:
    """The sizes, lattice and pixels from which the first static box is made."""

    feature: float  # the size of the thinner features
    length: float  # the least length over which the medium must be averaged
    lattice: Lattice | None
    pixels: Pixels | None  # if the medium counts as constant in each
    blur: float  # the relative error of taking the medium as constant in each pixel


def common_pixels(medium: PlacedMedium) -> Pixels | None:
    """The pixel grid that all gridded fields of the medium share, or None if there is none."""
    found = [
        {f.pixels(axis) for f in medium.grids.values() if axis in f.directions}
        for axis in medium.axes
    ]
    if any(len(grids) != 1 for grids in found):
        return None
    return Pixels(*np.transpose([grids.pop() for grids in found]))


def structure_at(medium: PlacedMedium, search: Search, point: Array, most_blur: float) -> Structure:
    """The structure of the medium near a point along its axes.

    Pixels are used as cells only if the error of that, the blur, is at most `most_blur`.
    """
    interfaces = search.interfaces(medium, point) or find_contours(medium, point, search.length)
    feature = length = search.length
    if interfaces:
        feature = interfaces.feature
        length = max(length, interfaces.distance)
    if search.feature < feature / _OVERLOOKED:
        feature = search.feature

    if pixels := common_pixels(medium):
        test = ShiftTest(medium, point, search.length)
        lattice = None
        if all(field.tile for field in medium.grids.values()):
            lattice = test.lattice(np.diag(pixels.size * pixels.count))
        blur = _blur(test, pixels)
        if blur > most_blur:
            return Structure(feature, length, lattice, None, 0.0)
        return Structure(feature, length, lattice, pixels, blur)

    lattice = _given_lattice(medium, search, point)
    if interfaces and not lattice:
        lattice = find_lattice(medium, point, interfaces, search.length, search.guess)
    return Structure(feature, length, lattice, None, 0.0)


def _given_lattice(medium: PlacedMedium, search: Search, point: Array) -> Lattice | None:
    if search.lattice is None:
        return None
    return ShiftTest(medium, point, search.length).lattice(search.lattice.T)


def _blur(test: ShiftTest, pixels: Pixels) -> float:
    """The mean relative change of the medium within its pixels, where the test looks."""
    x = test.point + (scattered(4096, len(test.point)) - 0.5) * _BLUR_LENGTHS * test.length
    centres = pixels.edge + pixels.size * (np.floor((x - pixels.edge) / pixels.size) + 0.5)
    return mean_change(
        material_indicator(test.medium, x.T), material_indicator(test.medium, centres.T)
    )
