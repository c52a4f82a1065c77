"""The macro cells in which the slow variation of a medium may jump or peak.

A cell is a candidate if a switching function of the formula changes in it (see
`analysis.interface_locator`), or if no polynomial of the element's degree plus two fits the
material indicator there.
"""

import numpy as np

from fe_efa.analysis.interface_locator import InterfaceLocator
from fe_efa.numerics.line_quadrature import SwitchingFunction, line_rule
from fe_efa.parallel.ranks import collective_errors
from fe_efa.space.cells import Cells
from fe_efa.space.subdomain import Subdomain
from fe_efa.support.arrays import Array, scattered
from fe_efa.upscaling.cut_cells.moments import legendre, moment_matrix
from fe_efa.upscaling.surrogate.polynomials import Basis

_CHUNK = 2**18  # points taken at once
_WIDENED = 1.2  # the factor by which a cell is enlarged, since a peak next to it reaches into it
_HALVINGS = 24
_CLOUD = 2**20  # points over all cells, but each cell gets enough for its polynomial fit
_MOST_IN_A_CELL = 2**13
_CHECKED = 1000  # cells whose values are tried first, to see whether all need that
# The share of its range by which the material indicator may differ from a polynomial.
_MISFIT = 0.05
_FAINT = 1e-3


def find_candidates(locator: InterfaceLocator, subdomain: Subdomain) -> tuple[Cells, Cells]:
    """The subdomain's cells that a feature may cross, and those with a jump on their boundary.

    Each rank looks at its own cells. Collective.
    """
    degree = subdomain.degree + 2
    dim = subdomain.partition.reference.shape[1]
    count = len(Basis.on(scattered(4 * degree, dim), degree))
    by_values = True
    if locator.jump_function is None:  # without a formula, only values can show a feature
        count = int(np.clip(_CLOUD // subdomain.count, count, _MOST_IN_A_CELL))
    elif subdomain.count > _CHECKED:
        # Values add to the switches only for slow oscillations that the mesh does not resolve, and
        # a subset of the cells shows those.
        some = subdomain.some(_CHECKED)
        with collective_errors(subdomain.comm):
            by_values = bool(_by_values(locator.material_indicator, some, count)[0].any())
    found = [np.zeros((2, 0), dtype=bool)]
    with collective_errors(subdomain.comm):
        if by_values or locator.has_switches:
            for cells in subdomain.chunks(_CHUNK // max(count, len(subdomain.partition.reference))):
                found.append(_among(cells, locator, count if by_values else 0))
    crossed, bordered = np.concatenate(found, axis=1)
    return subdomain.picked(np.flatnonzero(crossed)), subdomain.picked(np.flatnonzero(bordered))


def _among(cells: Cells, locator: InterfaceLocator, count: int) -> Array:
    """Masks (2, cells) of the crossed and the bordering cells, from `count` samples in each."""
    crossed = bordered = np.zeros(len(cells), dtype=bool)
    if count:
        crossed, bordered = _by_values(locator.material_indicator, cells, count)
    if locator.jump_function is not None:
        by_switches, bordered = _by_switches(locator, locator.jump_function, cells)
        crossed = crossed | by_switches
    return np.array([crossed, bordered])


def _at(function: SwitchingFunction, x: Array) -> Array:
    """The values (cells, n) of a locator's function at the points x (cells, n, d)."""
    return function(x.reshape(-1, x.shape[-1]).T).reshape(x.shape[:2])


def _by_switches(
    locator: InterfaceLocator, faces: SwitchingFunction, cells: Cells
) -> tuple[Array, Array]:
    """Masks of the crossed and the bordering cells, from the formula's switching functions.

    A cell is crossed if a jump passes through it, or if several switches change in it, as in the
    middle of a grain. A single switch is mostly harmless, and one line across it decides.
    """
    inside = cells.nudged
    centres = cells.x.mean(axis=1, keepdims=True)
    within = _at(locator.switching_function, inside)
    around = _at(locator.switching_function, centres + _WIDENED * (cells.x - centres))
    sides = _at(faces, inside)
    kinds = 1 + np.count_nonzero(np.diff(np.sort(within)), axis=1)
    crossed = (np.ptp(sides, axis=1) > 0) | (kinds > 2)
    switching = np.where(kinds[:, None] > 1, within, around)
    doubtful = np.flatnonzero(~crossed & (np.ptp(switching, axis=1) > 0))
    if len(doubtful):
        starts, stops = (
            inside[doubtful, pick(switching[doubtful], axis=1)] for pick in (np.argmin, np.argmax)
        )
        crossed[doubtful] = _misses_polynomials(locator, starts.T, stops.T, cells.degree + 2)
    return crossed, (_at(faces, cells.x) != sides).any(axis=1)


def _misses_polynomials(
    locator: InterfaceLocator, starts: Array, stops: Array, degree: int
) -> Array:
    """For each segment, whether no polynomial of that degree fits the material indicator on it."""
    rule = line_rule(locator.switching_function, starts, stops - starts, _HALVINGS, parts=degree)
    indicators = locator.material_indicator(rule.points)
    indicators = indicators - rule.means(indicators)[rule.segment]
    matrix = moment_matrix(rule.place, rule.weights, degree)
    moments = np.transpose([np.bincount(rule.segment, row * indicators) for row in matrix])
    stray = np.abs(indicators - (moments[rule.segment] * legendre(rule.place, degree)).sum(axis=1))
    firsts = np.flatnonzero(np.diff(rule.segment, prepend=-1))
    largest = np.maximum.reduceat(np.abs(indicators), firsts)
    return np.maximum.reduceat(stray, firsts) > _FAINT + _MISFIT * largest


def _by_values(
    material_indicator: SwitchingFunction, cells: Cells, count: int
) -> tuple[Array, Array]:
    """Masks of the crossed and the bordering cells, from the nodes and `count` points in each."""
    cloud = cells.scattered(count)
    reference = np.concatenate([cells.reference, cloud])
    smooth, _ = np.linalg.qr(Basis.on(reference, cells.degree + 2).matrix(reference))
    inside = _at(material_indicator, np.concatenate([cells.nudged, cells.at(cloud)], axis=1))
    stray = np.abs(inside - inside @ smooth @ smooth.T).max(axis=1)
    change = np.abs(_at(material_indicator, cells.x) - inside[:, : len(cells.reference)])
    return stray > _FAINT + _MISFIT * np.ptp(inside, axis=1), change.max(axis=1) > _FAINT
