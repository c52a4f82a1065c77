"""The operator of each equation as a stencil on a box of equal cells.

A term (i, j) is the part with derivatives along the box's axes i and j. Its coefficient is the
function ("A", (i, j)).
"""

import itertools
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from fe_efa.equations import DIVERGENCE, NONDIVERGENCE, Equation
from fe_efa.equations.samples import multiplicity
from fe_efa.micro.wave.instructions import (
    ADD,
    LINE,
    LINE_DEGREES,
    SET,
    SOLUTION,
    STEP,
    UPDATE,
    Instruction,
    Node,
    Operand,
    PerCell,
    Stencil,
    Tap,
    Term,
    cell_nodes,
)
from fe_efa.numerics.line_element import NEGLIGIBLE, Rows, line_element
from fe_efa.support.arrays import Array

Terms = tuple[Term, ...]
Parts = Sequence[tuple[Operand | None, list[Tap]]]  # factors, and the taps that each multiplies
Recipe = Callable[[int, int, Terms], Stencil]  # (degree, the number of axes, terms)


@dataclass(frozen=True)
class StencilOperator:
    """The recipe of a stencil, with the coefficients and factors to run it with on unit cells."""

    recipe: Recipe
    coefficients: dict[Term, Array]  # in slot order
    factors: list[float]  # a constant for each term


def nondivergence_operator(
    A: dict[Term, Array], pattern: Array | None, degree: int
) -> StencilOperator:
    """A:D²u, from the entries of A along the box's axes.

    If A = a(x) D with a constant matrix D, then `pattern` is D, and only one coefficient is stored.
    """
    if pattern is None:
        return StencilOperator(_matrix_stencil, A, [multiplicity(i, j) for i, j in A])
    # The pattern's own first entry is not 1 if the box has no extent along x.
    factors = [multiplicity(i, j) * pattern[i, j] / pattern[0, 0] for i, j in A]
    return StencilOperator(_scalar_stencil, {(0, 0): A[0, 0]}, factors)


def adjoint_operator(A: dict[Term, Array], pattern: Array | None, degree: int) -> StencilOperator:
    """The adjoint of A:D²u in the mass inner product.

    For A = a(x) D it is the operator for the product a(x) u, which is A:D² again.
    """
    if pattern is not None:
        return nondivergence_operator(A, pattern, degree)
    return StencilOperator(_adjoint_stencil, A, [multiplicity(i, j) for i, j in A])


def divergence_operator(
    A: dict[Term, Array], pattern: Array | None, degree: int
) -> StencilOperator:
    """div(A grad u), from the entries of A along the box's axes."""
    if degree == 1 and _is_diagonal(tuple(A)):
        A = {(i, j): _on_edges(entry, i) for (i, j), entry in A.items()}
    return StencilOperator(_divergence_stencil, A, [1.0] * len(A))


OPERATORS: dict[Equation, Callable[[dict[Term, Array], Array | None, int], StencilOperator]] = {
    NONDIVERGENCE: nondivergence_operator,
    DIVERGENCE: divergence_operator,
}


def _is_diagonal(terms: Terms) -> bool:
    return all(i == j for i, j in terms)


def _on_edges(values: Array, axis: int) -> Array:
    """The mean over the cells of degree 1 that meet at each edge along the axis."""
    dim = values.ndim // 2
    for k in range(dim):
        if k != axis:
            values = (values + np.roll(values, 1, dim + k)) / 2
    return values


def _moved(node: Node, axis: int, position: int) -> Node:
    return (*node[:axis], position, *node[axis + 1 :])


def _along(rows: Rows, name: object, node: Node, axis: int, term: Term | None) -> list[Tap]:
    """The taps of a derivative of the named function along an axis, at a node."""
    return [((name, _moved(node, axis, k)), w, term) for k, w in rows[node[axis]].items()]


def _sum(kind: int, target: Operand, parts: Parts) -> list[Instruction]:
    """An instruction of that kind for the first part, and one that adds each of the others."""
    kinds = itertools.chain([kind], itertools.repeat(ADD))
    return [Instruction(k, target, factor, taps) for k, (factor, taps) in zip(kinds, parts)]


def _forward_stencil(degree: int, dim: int, coefficients: dict[Term, Term]) -> Stencil:
    """u -> sum of A_ij D_i D_j u, where `coefficients` names the entry of A for each term."""
    line = line_element(degree)
    inner = []
    outer = []
    for node in cell_nodes(degree, dim):
        for j in sorted({j for i, j in coefficients if i != j}):
            taps = _along(line.first, SOLUTION, node, j, None)
            inner.append(Instruction(SET, (("du", j), node), None, taps))
        parts: dict[Operand, list[Tap]] = defaultdict(list)
        for (i, j), entry in coefficients.items():
            if i == j:
                taps = _along(line.second, SOLUTION, node, i, (i, j))
            else:
                taps = _along(line.first, ("du", j), node, i, (i, j))
            parts[("A", entry), node] += taps
        outer += _sum(STEP, (UPDATE, node), list(parts.items()))
    return [inner, outer]


@lru_cache
def _matrix_stencil(degree: int, dim: int, terms: Terms) -> Stencil:
    return _forward_stencil(degree, dim, {term: term for term in terms})


@lru_cache
def _scalar_stencil(degree: int, dim: int, terms: Terms) -> Stencil:
    return _forward_stencil(degree, dim, dict.fromkeys(terms, (0, 0)))


@lru_cache
def _adjoint_stencil(degree: int, dim: int, terms: Terms) -> Stencil:
    """u -> sum of D_i D_j (A_ij u)."""
    line = line_element(degree)
    products = []
    inner = []
    outer = []
    for node in cell_nodes(degree, dim):
        itself: list[Tap] = [((SOLUTION, node), 1.0, None)]
        for term in terms:
            products.append(Instruction(SET, (("Au", term), node), (("A", term), node), itself))
        taps = []
        for i in range(dim):
            taps += _along(line.second, ("Au", (i, i)), node, i, (i, i))
            mixed = []
            for j in range(i + 1, dim):
                if (i, j) in terms:
                    mixed += _along(line.first, ("Au", (i, j)), node, j, (i, j))
            if mixed:
                inner.append(Instruction(SET, (("mixed", i), node), None, mixed))
                taps += _along(line.first, ("mixed", i), node, i, None)
        outer.append(Instruction(STEP, (UPDATE, node), None, taps))
    return [products, inner, outer]


@lru_cache
def _divergence_stencil(degree: int, dim: int, terms: Terms) -> Stencil:
    """u -> div(A grad u): fluxes at each cell's own quadrature points, then their divergence."""
    if _is_diagonal(terms) and degree in LINE_DEGREES:
        return _stencil_by_lines(degree, dim)
    line = line_element(degree)
    fluxes = []
    update: dict[Node, list[Tap]] = defaultdict(list)
    for axis, point in itertools.product(range(dim), cell_nodes(degree + 1, dim)):
        share = _flux_share(point, axis, degree, _is_diagonal(terms))
        if not share:
            continue
        flux = PerCell(("flux", axis, point))
        fluxes += _sum(SET, (flux, (0,) * dim), _flux_parts(point, axis, degree, terms))
        for k, slope in enumerate(line.gradient[point[axis]]):
            weight = -share * line.mass[point[axis]] * slope / _line_mass(degree, k)
            if abs(weight) > NEGLIGIBLE:
                node = _moved(point, axis, k)
                # A node on an upper face is the next cell's, for which this cell lies one back.
                owned = tuple(a % degree for a in node)
                cell = tuple(own - a for own, a in zip(owned, node))
                update[owned].append(((flux, cell), weight, None))
    return [fluxes, _steps(update)]


def _flux_share(point: Node, axis: int, degree: int, diagonal: bool) -> float:
    """The share of a quadrature point in the mass of the nodes on its line along the axis.

    For diagonal A, the cells on both sides of a face have the same flux along the face, and for
    degree 1 so have both ends of an edge. One point then counts for all, and the others for
    nothing.
    """
    across = point[:axis] + point[axis + 1 :]
    if not diagonal:
        return 0.5 ** sum(a in (0, degree) for a in across)
    if degree in across:
        return 0.0
    if degree == 1:
        return 2.0 * (point[axis] == 0)
    return 1.0


def _flux_parts(point: Node, axis: int, degree: int, terms: Terms) -> Parts:
    """The flux along an axis at a quadrature point: a sum of entries of A times derivatives."""
    gradient = line_element(degree).gradient
    coefficient_node = point if degree > 1 else (0,) * len(point)
    parts: list[tuple[Operand, list[Tap]]] = []
    for j in range(len(point)):
        term = (min(axis, j), max(axis, j))
        if term in terms:
            row = enumerate(gradient[point[j]])
            taps: list[Tap] = [((SOLUTION, _moved(point, j, k)), w, term) for k, w in row]
            parts.append(((("A", term), coefficient_node), taps))
    return parts


def _line_mass(degree: int, k: int) -> float:
    """The mass of node k of a cell in a line of cells, where two of them share each end."""
    return line_element(degree).mass[k] * (1 + (k in (0, degree)))


def _steps(update: dict[Node, list[Tap]]) -> list[Instruction]:
    return [Instruction(STEP, (UPDATE, node), None, taps) for node, taps in update.items()]


def _stencil_by_lines(degree: int, dim: int) -> Stencil:
    """div(A grad u) for diagonal A, with one instruction for each line of nodes through a cell."""
    element = line_element(degree)
    G = np.sqrt(element.mass)[:, None] * element.gradient
    lines = []
    update: dict[Node, list[Tap]] = defaultdict(list)
    for axis, start in itertools.product(range(dim), cell_nodes(degree, dim)):
        if start[axis]:
            continue
        line = [_moved(start, axis, k) for k in range(degree + 1)]
        targets = [(PerCell(("flux", axis, node)), (0,) * dim) for node in line]
        taps: list[Tap] = [((SOLUTION, node), w, None) for row in G for node, w in zip(line, row)]
        coefficients = [(("A", (axis, axis)), node) for node in line]
        lines.append(Instruction(LINE, targets[0], None, taps, (*coefficients, *targets)))
        for k, (name, cell) in enumerate(targets):
            if k == degree:  # the line's last node is the first of the next cell
                cell = _moved(cell, axis, -degree)
            tap = ((name, cell), -1 / _line_mass(degree, k), (axis, axis))
            update[line[k % degree]].append(tap)
    return [lines, _steps(update)]
