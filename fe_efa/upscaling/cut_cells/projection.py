"""Nodal values that stand for the layers within a cut cell.

The homogenized tensor of a laminate follows from the means of a few functions of A, such as 1 / a
across the layers and a along them (`analysis.laminate`). Each of these terms is projected onto the
nodes so that it keeps its Legendre moments across the layers, and the laminate formula then gives a
tensor at each node. That keeps the cell's harmonic mean exactly, and the position of a bed within
it as far as the nodes can.
"""

import numpy as np

from fe_efa.analysis.laminate import Layers
from fe_efa.analysis.sampled.jumps import material_indicator_of
from fe_efa.equations import Equation
from fe_efa.equations.samples import Samples
from fe_efa.model.media.effective import Effective
from fe_efa.numerics.line_element import lobatto
from fe_efa.numerics.line_quadrature import gauss
from fe_efa.space.cells import CellValues
from fe_efa.support.arrays import Array, nearest_node
from fe_efa.upscaling.cut_cells.cell_lines import CellLines
from fe_efa.upscaling.cut_cells.crossings import Crossings, find_crossings
from fe_efa.upscaling.cut_cells.grains import between_bounds
from fe_efa.upscaling.cut_cells.moments import NodeRow, legendre, moment_matrix

_MISFIT = 0.01  # a cell is cut if polynomials leave more than this share of its variance
_UNDERSHOOT = 0.3  # the share by which nodal values may fall below the least value in the cell
_TOO_STIFF = 1.5  # a laminate this many times stiffer than the cell's upper bound is rejected
_SOFTEST = 100  # the factor by which a node may be softer than the softest part of its cell


def project(lines: CellLines, values: Effective, equation: Equation, faint: float) -> CellValues:
    """The nodal values of the cut cells, from the `values` at the lines' quadrature points.

    Cells in which the values are smooth, or vary by less than the share `faint`, are left out.
    """
    cells = lines.cells
    crossings = find_crossings(lines, material_indicator_of(_samples(values), (len(values),)))
    everywhere = values
    values = values[crossings.chosen]
    cell = crossings.line // len(lines.weights)
    starts = np.flatnonzero(np.diff(cell, prepend=-1))
    frames = Layers.across(equation, crossings.normal).frame
    terms = np.broadcast_arrays(*Layers(equation, frames[cell]).terms(_samples(values)))
    is_cut = np.zeros(len(cells), dtype=bool)
    compliances = terms[: equation.compliance_count(cells.dim)]
    shear = compliances[-1:] if equation.is_vector else []
    for term in (terms[0], *shear, terms[-1], values.magnitude):
        is_cut |= _misses_polynomials(lines, crossings, term, faint)

    if not is_cut.any():
        return CellValues.whole(
            cells[is_cut], values[np.zeros((0, len(cells.reference)), dtype=int)]
        )

    nodal = []
    lost = []
    for k, term in enumerate(terms):
        moments = _moments(lines, crossings, term)[is_cut]
        least = np.minimum.reduceat(term, starts)[is_cut]
        floors = least - _UNDERSHOOT * np.abs(least) - 1e-9 * np.abs(term).max()
        in_strains = k < equation.compliance_count(cells.dim) and equation.A_in_cells
        at_nodes, lacking = _at_nodes(lines, crossings.axis[is_cut], moments, floors, in_strains)
        nodal.append(at_nodes)
        lost.append(lacking)
    found = Layers(equation, frames[is_cut, None]).limit(np.array(nodal))
    if equation.A_in_cells and not crossings.layered.all():
        # A laminate would let a stiff grain span its cell.
        of_grains, stiffest = (a[is_cut] for a in between_bounds(lines, everywhere.tensor))
        as_laminate = np.einsum("cnii->cn", found.tensor).mean(axis=1) / found.tensor.shape[-1]
        grainy = ~crossings.layered[is_cut] & (as_laminate > _TOO_STIFF * stiffest)
        found.tensor[grainy] = of_grains[grainy, None]
        lost[0][grainy, 1:] = (
            lines.weights @ _moments(lines, crossings, terms[0])[is_cut][grainy, :, 1:]
        )
    lowest = np.minimum.reduceat(_samples(values).smallest_eigenvalue((len(values),)), starts)

    compliance, density = (
        _moments(lines, crossings, term)[is_cut, :, 0] @ lines.weights
        for term in (terms[0], terms[-1])
    )
    thickness = np.ptp(np.einsum("cnd,cd->cn", cells.x, crossings.normal), axis=1)[is_cut]
    return CellValues(
        cells.x[is_cut],
        _positive(found, lowest[is_cut] / _SOFTEST),
        np.maximum(np.abs(lost[0]) / compliance[:, None], np.abs(lost[-1]) / density[:, None]),
        thickness * np.sqrt(compliance * density),
    )


def _samples(values: Effective) -> Samples:
    return Samples.from_matrices(values.tensor, values.density)


def _moments(lines: CellLines, crossings: Crossings, term: Array) -> Array:
    """The term's Legendre moments (cells, lines, polynomials) on the lines across the layers."""
    rule = lines.rule
    chosen = crossings.chosen
    matrix = moment_matrix(rule.place[chosen], rule.weights[chosen], lines.cells.degree + 2)
    sums = np.transpose([np.bincount(crossings.line, row * term) for row in matrix])
    return sums.reshape(len(lines.cells), len(lines.weights), -1)


def _misses_polynomials(lines: CellLines, crossings: Crossings, term: Array, faint: float) -> Array:
    """For each cell, whether polynomials on its lines miss the positive term by over `faint`."""
    cell, line = np.divmod(crossings.line, len(lines.weights))
    moments = _moments(lines, crossings, term)
    polynomials = legendre(lines.rule.place[crossings.chosen], moments.shape[-1] - 1)
    smooth = (moments[cell, line] * polynomials).sum(axis=1)
    mean = (moments[..., 0] @ lines.weights)[cell]
    shares = lines.rule.weights[crossings.chosen] * lines.weights[line]
    unexplained = np.bincount(cell, shares * ((term - smooth) / mean) ** 2)
    return unexplained > _MISFIT * np.bincount(cell, shares * (term / mean - 1) ** 2) + faint**2


def _at_nodes(
    lines: CellLines, axes: Array, moments: Array, floors: Array, in_strains: bool
) -> tuple[Array, Array]:
    """Values (cells, nodes) for the moments along each cell's axis, and the moments they lack."""
    cells = lines.cells
    whole = np.einsum("clq,l->cq", moments, lines.weights)
    lacking = whole.copy()
    lacking[:, 0] = 0.0
    if cells.simplex:
        return np.repeat(whole[:, :1], len(cells.reference), axis=1), lacking

    to_rows, shares = _rows(lines)
    sideways = np.einsum("rl,clq->crq", to_rows, moments) - whole[:, None]
    dip = -sideways[..., 0].min(axis=1, initial=0.0)
    room = 0.9 * (whole[:, 0] - floors)
    kept = np.divide(room, dip, out=np.ones(len(dip)), where=dip > room)
    in_rows = whole[:, None] + kept[:, None, None] * sideways

    row = NodeRow(cells.degree)
    flat = in_rows.reshape(-1, moments.shape[-1])
    values = row.values(flat, np.repeat(floors, len(shares)), in_strains)
    values = values.reshape(len(moments), len(shares), cells.degree + 1)
    lacking -= np.einsum("crq,r->cq", row.moments(values, moments.shape[-1] - 1), shares)

    # A strong feature also puts a kink into the wave. That counts as moving it by a node or so.
    unevenness = np.abs(values - in_rows[..., :1]) @ lobatto(cells.degree)[1] @ shares / 2
    lacking[:, 1] = np.abs(lacking[:, 1]) + unevenness**2 / cells.degree / (
        np.abs(whole[:, 0]) + 1e-300
    )

    on_grid = values.reshape(len(moments), *(cells.degree + 1,) * cells.dim)
    index = nearest_node(lobatto(cells.degree)[0], cells.reference).T
    found = np.empty((len(moments), len(cells.reference)))
    for axis in range(cells.dim):
        found[axes == axis] = np.moveaxis(on_grid[axes == axis], -1, axis + 1)[:, *index]
    return found, lacking


def _rows(lines: CellLines) -> tuple[Array, Array]:
    """The matrix from values on a cell's lines to its rows of nodes, and the rows' weights."""
    nodes, weights = lobatto(lines.cells.degree)
    degree = min(lines.cells.degree, lines.across - 1)
    along_one = legendre(nodes, degree) @ moment_matrix(*gauss(lines.across), degree)
    matrix = np.ones((1, 1))
    shares: Array = np.ones(1)
    for _ in range(lines.cells.dim - 1):
        matrix = np.kron(matrix, along_one)
        shares = np.kron(shares, weights)
    return matrix, shares


def _positive(nodal: Effective, lowest: Array) -> Effective:
    """The values (cells, nodes), with eigenvalues raised to at least `lowest` (cells,)."""
    count, nodes = nodal.density.shape
    flat = nodal.map(lambda part: part.reshape(count * nodes, *part.shape[2:]))
    held = flat.clipped(np.repeat(lowest, nodes), np.inf)
    return held.map(lambda part: part.reshape(count, nodes, *part.shape[1:]))
