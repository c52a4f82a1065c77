"""A medium as one expression graph, made of its formulas, callables, regions and phases.

Each region becomes where(test, the region's value, the value so far), so later regions win.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fe_efa.errors import InputError
from fe_efa.model.formulas.formula import Formula, Truth
from fe_efa.model.formulas.graph import ONE, ZERO, Evaluator, Node, in_order, node, substituted
from fe_efa.model.media.forms import FORMS, TABLES, Given
from fe_efa.model.media.medium import Material, Term
from fe_efa.support.arrays import AXES, Array, in_three_dimensions


@dataclass(frozen=True)
class Terms:
    """The expressions for a medium's A and density."""

    A: tuple[tuple[Node, ...], ...]  # m by m
    density: Node

    @classmethod
    def from_roots(cls, roots: Sequence[Node]) -> "Terms":
        """The terms whose `roots` are given: the entries of A row by row, then the density."""
        *entries, density = roots
        size = round(len(entries) ** 0.5)
        return cls(tuple(tuple(entries[i * size :][:size]) for i in range(size)), density)

    @property
    def roots(self) -> list[Node]:
        """The entries of A row by row, and the density."""
        return [*(entry for row in self.A for entry in row), self.density]

    @cached_property
    def nodes(self) -> list[Node]:
        """All nodes of the expressions, each after its operands."""
        return in_order(self.roots)

    @cached_property
    def program(self) -> Evaluator:
        """The evaluator of the `roots`."""
        return Evaluator(self.roots)

    @property
    def calls(self) -> list[Node]:
        """The nodes that call a user's function."""
        return [each for each in self.nodes if isinstance(each.operation, Call)]


@dataclass(frozen=True, eq=False)
class Call:
    """A user's callable as an operation on the coordinates. With a `size`, it may give matrices."""

    function: Callable[[Array], Any]
    owner: str
    size: int | None = None

    def __call__(self, *x: Array) -> list[Array]:
        shape = np.broadcast_shapes(*(np.shape(c) for c in x))
        points = np.stack([np.broadcast_to(c, shape).ravel() for c in x], axis=1)
        value = self.function(np.ascontiguousarray(in_three_dimensions(points).T))
        entries = self.entries(value, len(points), float)
        return [entry.reshape(shape) for entry in entries]

    def entries(self, value: Any, count: int, dtype: type) -> Array:
        """The callable's result for `count` points, as an array (1, count) or (m², count)."""
        if isinstance(value, list | tuple) and value and isinstance(value[0], list | tuple):
            value = [[np.broadcast_to(entry, count) for entry in row] for row in value]
        array: Array = np.asarray(value, dtype=dtype)
        if array.shape in ((), (count,), (1, count)):
            return np.broadcast_to(array.ravel(), (1, count))
        m = self.size
        if m and array.shape in ((m, m, count), (m * m, count)):
            return array.reshape(m * m, count)
        matrices = f" or ({m}, {m}, {count})" if m else ""
        raise InputError(
            f"a callable of {self.owner} returned shape {array.shape} for {count} points; "
            f"it must return ({count},){matrices}"
        )


@dataclass(frozen=True)
class Entry:
    """An operation that picks one entry of a matrix from the stacked results of a `Call`.

    A single result a stands for the matrix a I, so it gives zero unless the entry is `diagonal`.
    """

    index: int
    diagonal: bool = True

    def __call__(self, stack: Any) -> Any:
        if len(stack) > 1:
            return stack[self.index]
        return stack[0] if self.diagonal else np.zeros(())


def epsilon_name(number: int) -> str:
    """The name of `eps` in the graph for the region of that number; 0 is the medium itself."""
    return f"eps {number}"


@dataclass(frozen=True)
class Composed:
    """The expression graph of a whole medium, and the nodes of each of its materials."""

    terms: Terms
    tests: list[Node]  # for each material, nonzero where it applies
    given: list[Given]  # for each material, the user's values by key


def compose(materials: Sequence[Material], dim: int, size: int) -> Composed:
    """Join the materials into one graph in `dim` dimensions, where A has `size` rows."""
    roots: list[Node] = []
    tests = []
    givens: list[Given] = []
    for material in materials:
        eps = {node("eps"): node(epsilon_name(material.number))}
        given = {key: substituted(nodes, eps) for key, nodes in _nodes(material, dim, size).items()}
        [test] = given.pop("where")
        tests.append(test)
        givens.append(given)
        if material.is_missing:
            entries = [node(np.nan) if diagonal else ZERO for diagonal in np.eye(size).ravel()]
            [density] = given["density"]
        else:
            entries, density = FORMS[material.medium.form].coefficients(given, dim)
        own = [*entries, density]
        roots = [
            new if new is old else node(np.where, test, new, old)
            for new, old in zip(own, roots or own)
        ]
    return Composed(Terms.from_roots(roots), tests, givens)


def _nodes(material: Material, dim: int, size: int) -> Given:
    """The nodes of the material's values by key, and under "where" the test for its region."""
    coordinates = [node(name) for name in AXES[:dim]]
    calls: dict[int, Node] = {}  # so that a callable which stands twice is called once

    def called(function: Callable[[Array], Any], size: int | None) -> Node:
        call = node(Call(function, material.medium.name, size), *coordinates)
        return calls.setdefault(id(function), call)

    def scalar(term: Term) -> Node:
        return term.root if isinstance(term, Formula) else node(Entry(0), called(term, None))

    def matrix(table: list[list[Term]]) -> list[Node]:
        first = table[0][0]
        on_diagonal = np.eye(size, dtype=bool).ravel().tolist()
        if len(table) > 1:
            return [scalar(term) for row in table for term in row]
        if isinstance(first, Formula):
            return [first.root if diagonal else ZERO for diagonal in on_diagonal]
        whole = called(first, size)
        return [node(Entry(k, diagonal), whole) for k, diagonal in enumerate(on_diagonal)]

    test = scalar(material.where)
    if material.label:
        labels, label = material.label
        has_label = node(Truth(np.equal), scalar(labels), label)
        test = has_label if test is ONE else node(Truth(np.logical_and), test, has_label)
    return {"where": [test]} | {
        key: matrix(table) if key in TABLES else [scalar(table[0][0])]
        for key, table in material.values.items()
    }
