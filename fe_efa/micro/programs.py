"""The micro operators as stencil instructions, from factors that DOLFINx assembles on one cell.

On a box of unit cells, M^-1 S_ii is a second derivative along axis i and M^-1 S_ij is the product
of two first derivatives, so no matrix of the box is ever formed.
"""

import itertools
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

from mpi4py import MPI

import numpy as np

from fe_efa.fem.forms import Forms
from fe_efa.fem.meshes import box_mesh
from fe_efa.media.samples import Pair
from fe_efa.problem import Box
from fe_efa.stencils.loop import ADD, LINE, LINE_DEGREES, SET, STEP
from fe_efa.support.arrays import Array

Node = tuple[int, ...]  # relative to a cell; coordinates outside 0 .. p - 1 lie in a neighbour
Operand = tuple[object, Node]  # a function's name and a node: "u" is the solution, "new" its update
Tap = tuple[Operand, float, Pair | None]  # with a weight, to be scaled by the term (i, j) if any
Parts = Sequence[tuple[Operand | None, list[Tap]]]  # factors, and the taps that each multiplies


@dataclass(frozen=True)
class Factors:
    """The one-dimensional element on [0, 1], with its nodes from left to right."""

    mass: Array  # of the element
    gradient: Array  # (p + 1, p + 1): the derivative at its nodes
    first: list[dict[int, float]]  # rows 0 .. p - 1 of M^-1 C on an endless line of elements
    second: list[dict[int, float]]  # and of M^-1 S
    largest: float  # the spectral radius of the latter


@cache
def factors(degree: int) -> Factors:
    """Assemble the factors with DOLFINx."""
    forms = Forms(box_mesh(Box([[0, 1]], 1), MPI.COMM_SELF), degree)
    order = np.argsort(forms.V.tabulate_dof_coordinates()[:, 0])
    mass = forms.integral(1.0)[order]
    C = forms.convection(np.ones(1)).toarray()[np.ix_(order, order)]
    S = forms.stiffness(np.ones((1, 1))).toarray()[np.ix_(order, order)]

    def rows(element: Array) -> list[dict[int, float]]:
        vertex = np.append(element[-1], np.zeros(degree)) + np.append(np.zeros(degree), element[0])
        table = [
            (vertex / (2 * mass[0]), -degree),
            *((element[a] / mass[a], 0) for a in range(1, degree)),
        ]
        return [{k + start: w for k, w in enumerate(row) if abs(w) > 1e-11} for row, start in table]

    free = np.linalg.eigvalsh(S / np.sqrt(np.outer(mass, mass)))  # bounds that of any line
    return Factors(mass, C / mass[:, None], rows(C), rows(S), float(-free[0]))


@dataclass(frozen=True)
class Instruction:
    """target (kind) factor * sum of taps."""

    kind: int
    target: Operand
    factor: Operand | None
    taps: list[Tap]
    more: tuple[Operand, ...] = ()  # the coefficients and targets of a line

    @property
    def operands(self) -> list[Operand]:
        """The distinct operands of the taps, and then the others."""
        return [*dict.fromkeys(operand for operand, _, _ in self.taps), *self.more]


Program = list[list[Instruction]]  # stages


def _moved(node: Node, axis: int, position: int) -> Node:
    return (*node[:axis], position, *node[axis + 1 :])


def _along(
    rows: list[dict[int, float]], name: object, node: Node, axis: int, term: Pair | None
) -> list[Tap]:
    return [((name, _moved(node, axis, k)), w, term) for k, w in rows[node[axis]].items()]


def _sum(first: int, target: Operand, parts: Parts) -> list[Instruction]:
    return [Instruction(ADD if k else first, target, f, taps) for k, (f, taps) in enumerate(parts)]


def nodes(degree: int, dim: int) -> list[Node]:
    """The nodes that a cell owns."""
    return list(itertools.product(range(degree), repeat=dim))


def forward(degree: int, dim: int, terms: tuple[Pair, ...], scalar: bool) -> Program:
    """u -> sum of A_ij D_i D_j u. If `scalar`, all terms share the coefficient A_00."""
    f, inner, outer = factors(degree), [], []
    for node in nodes(degree, dim):
        for j in sorted({j for i, j in terms if i != j}):
            inner += _sum(SET, (("du", j), node), [(None, _along(f.first, "u", node, j, None))])
        parts: dict[Operand, list[Tap]] = defaultdict(list)
        for i, j in terms:
            rows, name = (f.second, "u") if i == j else (f.first, ("du", j))
            parts[("A", (0, 0) if scalar else (i, j)), node] += _along(rows, name, node, i, (i, j))
        outer += _sum(STEP, ("new", node), list(parts.items()))
    return [inner, outer]


def adjoint(degree: int, dim: int, terms: tuple[Pair, ...]) -> Program:
    """u -> sum of D_i D_j (A_ij u): the adjoint of `forward` in the mass inner product."""
    f, products, inner, outer = factors(degree), [], [], []
    for node in nodes(degree, dim):
        for ij in terms:
            products += _sum(
                SET, (("Au", ij), node), [((("A", ij), node), [(("u", node), 1.0, None)])]
            )
        taps = []
        for i in range(dim):
            taps += _along(f.second, ("Au", (i, i)), node, i, (i, i))
            mixed = [
                t
                for k, j in terms
                if k == i != j
                for t in _along(f.first, ("Au", (i, j)), node, j, (i, j))
            ]
            if mixed:
                inner += _sum(SET, (("mixed", i), node), [(None, mixed)])
                taps += _along(f.first, ("mixed", i), node, i, None)
        outer += _sum(STEP, ("new", node), [(None, taps)])
    return [products, inner, outer]


def divergence(degree: int, dim: int, terms: tuple[Pair, ...]) -> Program:
    """u -> div(A grad u): fluxes at each cell's own quadrature points, then their divergence.

    For diagonal A, the flux along an axis is shared by the cells on both sides of a face
    parallel to it, and for degree 1 by both ends of an edge.
    """
    f, p, diagonal = factors(degree), degree, all(i == j for i, j in terms)
    if diagonal and degree in LINE_DEGREES:
        return _by_lines(degree, dim)
    fluxes: dict[Operand, list[Instruction]] = {}
    update: dict[Node, list[Tap]] = defaultdict(list)
    for i, q in itertools.product(range(dim), itertools.product(range(p + 1), repeat=dim)):
        if diagonal and (p in q[:i] + q[i + 1 :] or (p == 1 and q[i] == 1)):
            continue
        name = ("flux", i, q)
        parts: list[tuple[Operand, list[Tap]]] = []
        for j in (j for j in range(dim) if (min(i, j), max(i, j)) in terms):
            ij = (min(i, j), max(i, j))
            taps: list[Tap] = [
                (("u", _moved(q, j, k)), w, ij) for k, w in enumerate(f.gradient[q[j]])
            ]
            parts.append(((("A", ij), q if p > 1 else (0,) * dim), taps))
        fluxes[name, (0,) * dim] = _sum(SET, (name, (0,) * dim), parts)
        # The share of this point in the mass of the nodes on its line.
        share = (
            (2.0 if p == 1 else 1.0)
            if diagonal
            else 0.5 ** sum(a in (0, p) for a in q[:i] + q[i + 1 :])
        )
        for k, slope in enumerate(f.gradient[q[i]]):
            node = _moved(q, i, k)
            weight = -share * f.mass[q[i]] * slope / (f.mass[k] * (2 if k in (0, p) else 1))
            cell = tuple(-(a // p) * p for a in node)
            if abs(weight) > 1e-11:
                update[tuple(a % p for a in node)].append(((name, cell), weight, None))
    outer = [Instruction(STEP, ("new", node), None, taps) for node, taps in update.items()]
    return [[step for steps in fluxes.values() for step in steps], outer]


def _by_lines(p: int, dim: int) -> Program:
    """The same for diagonal A, with one instruction for each line of nodes through a cell."""
    f, lines = factors(p), []
    G = np.sqrt(f.mass)[:, None] * f.gradient
    update: dict[Node, list[Tap]] = defaultdict(list)
    for i, start in itertools.product(range(dim), nodes(p, dim)):
        if start[i] == 0:
            line = [_moved(start, i, k) for k in range(p + 1)]
            targets = [(("flux", i, node), (0,) * dim) for node in line]
            taps: list[Tap] = [(("u", node), w, None) for row in G for node, w in zip(line, row)]
            coefficients = ((("A", (i, i)), node) for node in line)
            lines.append(Instruction(LINE, targets[0], None, taps, (*coefficients, *targets)))
            for k, (name, cell) in enumerate(targets):
                weight = -1 / (f.mass[k] * (2 if k in (0, p) else 1))
                update[line[k % p]].append(((name, _moved(cell, i, -p * (k == p))), weight, (i, i)))
    return [lines, [Instruction(STEP, ("new", node), None, taps) for node, taps in update.items()]]
