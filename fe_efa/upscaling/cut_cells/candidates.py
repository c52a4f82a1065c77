"""The cells in which the slow variation of a medium may jump or peak."""

import numpy as np

from fe_efa.analysis.interface_locator import Outline
from fe_efa.numerics.line_quadrature import Marks, line_rule
from fe_efa.parallel.ranks import together
from fe_efa.space.cells import Cells
from fe_efa.space.subdomain import Zone
from fe_efa.support.arrays import Array, scattered
from fe_efa.upscaling.cut_cells.moments import legendre, moment_matrix
from fe_efa.upscaling.surrogate.polynomials import Basis

_CHUNK = 2**18  # points taken at once
_WIDENED = 1.2  # cells, since a peak next to one reaches into it
_HALVINGS = 24
_CLOUD = 2**20  # points over all cells, as far as each has enough
_MOST_IN_A_CELL = 2**13
_CHECKED = 1000  # cells
_ROUGH = 0.05  # the share of a shade's range by which it may stray from a polynomial
_FAINT = 1e-3


def find_suspects(outline: Outline, zone: Zone) -> tuple[Cells, Cells]:
    """The zone's cells that a feature of the outline may cross, and those that one may border on.

    Each rank looks at its own. Collective.
    """
    degree = zone.degree + 2
    dim = zone.part.reference.shape[1]
    count = len(Basis.on(scattered(4 * degree, dim), degree))
    by_values = True
    if outline.faces is None:  # the shade is all that there is to go by
        count = int(np.clip(_CLOUD // zone.count, count, _MOST_IN_A_CELL))
    elif zone.count > _CHECKED:
        # It only checks the marks for waves that the mesh does not resolve, as some cells show.
        some = zone.some(_CHECKED)
        with together(zone.comm):
            by_values = bool(_by_values(outline.shade, some, count)[0].any())
    found = [np.zeros((2, 0), dtype=bool)]
    with together(zone.comm):
        if by_values or outline.has_switches:
            for cells in zone.chunks(_CHUNK // max(count, len(zone.part.reference))):
                found.append(_among(cells, outline, count if by_values else 0))
    crossed, bordered = np.concatenate(found, axis=1)
    return zone.picked(np.flatnonzero(crossed)), zone.picked(np.flatnonzero(bordered))


def _among(cells: Cells, outline: Outline, count: int) -> Array:
    """Which cells are crossed and which bordered, with a cloud of that count of points in each."""
    crossed = bordered = np.zeros(len(cells), dtype=bool)
    if count:
        crossed, bordered = _by_values(outline.shade, cells, count)
    if outline.faces is not None:
        by_marks, bordered = _by_marks(outline, outline.faces, cells)
        crossed = crossed | by_marks
    return np.array([crossed, bordered])


def _at(marks: Marks, x: Array) -> Array:
    """The marks (cells, n) at the points x (cells, n, d)."""
    return marks(x.reshape(-1, x.shape[-1]).T).reshape(x.shape[:2])


def _by_marks(outline: Outline, faces: Marks, cells: Cells) -> tuple[Array, Array]:
    """A cell is suspect if a face crosses it or switches cross in it, as in the middle of a grain.

    A single switch is mostly harmless, and one line across it tells.
    """
    inside = cells.nudged
    centres = cells.x.mean(axis=1, keepdims=True)
    within = _at(outline.marks, inside)
    around = _at(outline.marks, centres + _WIDENED * (cells.x - centres))
    sides = _at(faces, inside)
    kinds = 1 + np.count_nonzero(np.diff(np.sort(within)), axis=1)
    crossed = (np.ptp(sides, axis=1) > 0) | (kinds > 2)
    marks = np.where(kinds[:, None] > 1, within, around)
    doubtful = np.flatnonzero(~crossed & (np.ptp(marks, axis=1) > 0))
    if len(doubtful):
        starts, stops = (
            inside[doubtful, pick(marks[doubtful], axis=1)] for pick in (np.argmin, np.argmax)
        )
        crossed[doubtful] = _is_rough(outline, starts.T, stops.T, cells.degree + 2)
    return crossed, (_at(faces, cells.x) != sides).any(axis=1)


def _is_rough(outline: Outline, starts: Array, stops: Array, degree: int) -> Array:
    """On which of the segments the shade strays from the polynomials of that degree."""
    rule = line_rule(outline.marks, starts, stops - starts, _HALVINGS, parts=degree)
    shades = outline.shade(rule.points)
    shades = shades - rule.means(shades)[rule.segment]
    matrix = moment_matrix(rule.place, rule.weights, degree)
    moments = np.transpose([np.bincount(rule.segment, row * shades) for row in matrix])
    stray = np.abs(shades - (moments[rule.segment] * legendre(rule.place, degree)).sum(axis=1))
    firsts = np.flatnonzero(np.diff(rule.segment, prepend=-1))
    largest = np.maximum.reduceat(np.abs(shades), firsts)
    return np.maximum.reduceat(stray, firsts) > _FAINT + _ROUGH * largest


def _by_values(shade: Marks, cells: Cells, count: int) -> tuple[Array, Array]:
    """From the shade at the nodes, and at that count of scattered points in each cell."""
    cloud = cells.scattered(count)
    reference = np.concatenate([cells.reference, cloud])
    smooth, _ = np.linalg.qr(Basis.on(reference, cells.degree + 2).matrix(reference))
    inside = _at(shade, np.concatenate([cells.nudged, cells.at(cloud)], axis=1))
    stray = np.abs(inside - inside @ smooth @ smooth.T).max(axis=1)
    change = np.abs(_at(shade, cells.x) - inside[:, : len(cells.reference)])
    return stray > _FAINT + _ROUGH * np.ptp(inside, axis=1), change.max(axis=1) > _FAINT
