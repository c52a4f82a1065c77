"""The large flat interfaces of a medium, and the cell counts that put cell faces on them."""

from dataclasses import dataclass

import numpy as np

from fe_efa.analysis.interface_locator import InterfaceLocator
from fe_efa.numerics.line_quadrature import line_rule
from fe_efa.support.arrays import Array, scattered

_LINES = 8  # are searched along each axis; an interface must cross two at the same coordinate
_PARTS = 256
_HALVINGS = 24
_SAME = 1e-6  # the share of the box's side within which two coordinates count as equal
_FAINT = 0.02  # jumps of the material indicator below this are ignored
_MOST = 2000  # interfaces are kept, the strongest first


@dataclass(frozen=True)
class FlatInterfaces:
    """The flat interfaces that are normal to one axis of a box."""

    places: Array  # their coordinates along the axis, scaled to [0, 1]
    strengths: Array  # the jumps of the material indicator, summed over the search lines

    def missed(self, count: int) -> Array:
        """A mask of the interfaces that cut through cells, if the axis has `count` equal cells."""
        return np.abs(self.places - np.round(self.places * count) / count) > 2 * _SAME

    def best(self, counts: Array) -> int:
        """The first of the cell counts that misses about as little of the interfaces as any."""
        losses = np.array([self.strengths[self.missed(count)].sum() for count in counts])
        return int(counts[np.argmax(losses <= losses.min() + 0.2 * self.strengths.sum())])

    def followed_by(self, count: int) -> "FlatInterfaces":
        """The interfaces that lie on cell faces, if the axis has `count` equal cells."""
        between = ~self.missed(count)
        return FlatInterfaces(self.places[between], self.strengths[between])


NO_INTERFACES = FlatInterfaces(np.zeros(0), np.zeros(0))


def find_interfaces(locator: InterfaceLocator, bounds: Array) -> list[FlatInterfaces]:
    """The flat interfaces normal to each axis of a box with the bounds (d, 2). Not collective."""
    if not locator.has_switches:
        return [NO_INTERFACES] * len(bounds)
    return [_across(locator, bounds, axis) for axis in range(len(bounds))]


def _across(locator: InterfaceLocator, bounds: Array, axis: int) -> FlatInterfaces:
    dim = len(bounds)
    lines = _LINES if dim > 1 else 1
    sides = np.ptp(bounds, axis=1)
    starts = (bounds[:, 0] + scattered(lines + 1, dim)[1:] * sides).T
    starts[axis] = bounds[axis, 0]
    step = sides[axis] * np.eye(dim)[:, [axis]]
    rule = line_rule(locator.switching_function, starts, step, _HALVINGS, _PARTS, points=1)
    jumps = np.abs(np.diff(locator.material_indicator(rule.points)))
    gaps = np.diff(rule.place)
    found = np.flatnonzero((jumps > _FAINT) & (gaps > 0) & (gaps < _SAME))
    found = found[np.argsort(rule.place[found])]
    places = rule.place[found]
    is_first = np.diff(places, prepend=-1.0) > _SAME
    numbers = np.cumsum(is_first) - 1
    strengths = np.bincount(numbers, jumps[found]) * (np.bincount(numbers) >= min(lines, 2))
    strongest = np.argsort(-strengths, kind="stable")[: min(np.count_nonzero(strengths), _MOST)]
    return FlatInterfaces(places[is_first][strongest], strengths[strongest])
