"""A scan for the thinnest layers or grains of a fine structure.

Lines through an arbitrary point may miss small grains altogether. So a cloud of points first finds
the two extreme materials, and lines are then laid through those. The size of a feature is its
longest chord along a direction, minimised over the directions: the diameter of a disc, or the
thickness of a layer.
"""

import numpy as np

from fe_efa.analysis.interface_locator import interface_locator_of
from fe_efa.analysis.sampled.clouds import Cloud, sample_softened
from fe_efa.analysis.sampled.jumps import material_indicator_of
from fe_efa.model.media.placed import PlacedMedium
from fe_efa.numerics.line_quadrature import LineRule, line_rule
from fe_efa.support.arrays import Array, evenly_spread

_SPAN = 2.3  # the width of the scan in wavelengths; not an integer, so that all phases are sampled
_CLOUD = {1: 2**12, 2: 2**13, 3: 2**15}  # points, by the number of axes
_MORE_FOR_CALLABLES = 16  # times as many points, as no formula leads to thin features
_PARTS = 32  # equal pieces of a line, before any is bisected
_HALVINGS = {False: 12, True: 26}  # by whether the medium can jump
_FLAT = 1e-16  # a squared change of the material indicator below this is rounding
_LINES = 12  # in each direction after the first


def cloud_around(medium: PlacedMedium, point: Array, length: float) -> Array:
    """Points (n, d) along the medium's axes, in a cube a few `length`s wide around the point."""
    count = _CLOUD[len(medium.axes)] * (_MORE_FOR_CALLABLES if medium.terms.calls else 1)
    return Cloud.cube(medium.axes, count, _SPAN, length).points(point).T


def extreme_points(medium: PlacedMedium, point: Array, length: float) -> Array:
    """Rows (3, d): the point, and where near it the material indicator is least and largest."""
    cloud = cloud_around(medium, point, length)
    indicators = _indicators(medium, cloud.T)
    return np.array([point, cloud[np.argmin(indicators)], cloud[np.argmax(indicators)]])


def thinnest_feature(
    medium: PlacedMedium, spots: Array, length: float, directions: Array
) -> tuple[float, Array]:
    """The size of the thinner extreme material, at most `length`, and a point in each extreme.

    Lines in the first of the `directions` (r, d) go through the `spots` (n, d). Lines in each
    further direction go through the middles of the chords just found, and through the points at
    which the formula had an extremum. That leads them through the middle of any grain.
    """
    switching = interface_locator_of(
        medium, cloud_around(medium, spots[0], length)
    ).switching_function
    halvings = _HALVINGS[medium.can_jump]
    # The first lines may only graze a grain, so their direction comes again at the end.
    order = [*directions, directions[0]] if len(directions) > 1 else list(directions)
    through = spots.T
    lines = []
    for direction in order:
        step = _SPAN * length * direction[:, None] / np.linalg.norm(direction)
        rule = line_rule(switching, through - step / 2, step, halvings, _PARTS)
        lines.append((rule, _indicators(medium, rule.points)))
        turns = rule.points[:, rule.weights < 2.0**-halvings / _PARTS]
        middles = [middle for _, middle in _longest_chords(lines[-1:])]
        through = np.column_stack([*middles, turns[:, evenly_spread(turns.shape[1], _LINES)]])
    chords = _longest_chords(lines[-len(directions) :])
    feature = min(_SPAN * length * min(chord for chord, _ in chords), length)
    return float(f"{feature:.4g}"), np.array([middle for _, middle in chords])


def _indicators(medium: PlacedMedium, x: Array) -> Array:
    return material_indicator_of(sample_softened(medium, list(x)), x.shape[1:])


def _longest_chords(lines: list[tuple[LineRule, Array]]) -> list[tuple[float, Array]]:
    """A chord's length and middle, for the lowest material indicator and for the highest.

    `lines` holds a quadrature rule and the indicator at its points, for each direction. The longest
    chord of each direction is found, and the shortest of those is returned. Lengths are shares of a
    line's length.
    """
    indicators = np.concatenate([values for _, values in lines])
    mean = np.average(indicators, weights=np.concatenate([rule.weights for rule, _ in lines]))
    chords = []
    for extreme in (indicators.min(), indicators.max()):
        found = [(1.0, lines[0][0].points[:, 0])]
        for rule, values in lines:
            inside = (values - mean) * (extreme - mean) > (extreme - mean) ** 2 / 2 + _FLAT
            if inside.any():
                found.append(_longest_run(rule, inside))
        chords.append(min(reversed(found), key=lambda chord: chord[0]))
    return chords


def _longest_run(rule: LineRule, inside: Array) -> tuple[float, Array]:
    """The length and the middle of the longest run of the rule's points where `inside` holds."""
    begins = np.append(True, (inside[1:] != inside[:-1]) | (np.diff(rule.segment) != 0))
    run = np.cumsum(begins) - 1
    lengths = np.bincount(run, rule.weights * inside)
    longest = run == np.argmax(lengths)
    return float(lengths.max()), np.average(rule.points[:, longest], 1, rule.weights[longest])
