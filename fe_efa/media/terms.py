"""A medium in some dimension as one graph: its formulas, its callables and its regions."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fe_efa.errors import InputError
from fe_efa.media.formula import Formula
from fe_efa.media.graph import ZERO, Node, Program, in_order, node, substituted
from fe_efa.media.medium import Material, Term
from fe_efa.support.arrays import AXES, Array, in_three_dimensions


@dataclass(frozen=True)
class Terms:
    """The nodes of a medium's values."""

    A: tuple[tuple[Node, ...], ...]  # m by m
    density: Node

    @classmethod
    def from_roots(cls, roots: Sequence[Node]) -> "Terms":
        """The reverse of the property `roots`."""
        *entries, density = roots
        size = round(len(entries) ** 0.5)
        return cls(tuple(tuple(entries[i * size :][:size]) for i in range(size)), density)

    @property
    def roots(self) -> list[Node]:
        """The entries of A row by row, and the density."""
        return [*(entry for row in self.A for entry in row), self.density]

    @cached_property
    def nodes(self) -> list[Node]:
        """All that they are made of, each after its operands."""
        return in_order(self.roots)

    @cached_property
    def program(self) -> Program:
        """What evaluates the roots."""
        return Program(self.roots)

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
        """What it returned for that many points, as (1, count) or (m², count) of that dtype."""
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
    """An operation that takes one of several stacked values; a single one is a scalar matrix."""

    index: int
    diagonal: bool = True

    def __call__(self, stack: Any) -> Any:
        if len(stack) > 1:
            return stack[self.index]
        return stack[0] if self.diagonal else np.zeros(())


def epsilon_name(number: int) -> str:
    """What `eps` is called in the material of that number."""
    return f"eps {number}"


def compose(materials: Sequence[Material], dim: int, size: int) -> tuple[Terms, list[Node]]:
    """The terms of the materials in `dim` dimensions, with A of that size; and each one's test."""
    roots: list[Node] = []
    tests = []
    for number, material in enumerate(materials):
        test, *own = substituted(
            _roots(material, dim, size), {node("eps"): node(epsilon_name(number))}
        )
        tests.append(test)
        if not roots:
            roots = own
        roots = [
            new if new is old else node(np.where, test, new, old) for new, old in zip(own, roots)
        ]
    return Terms.from_roots(roots), tests


def _roots(material: Material, dim: int, size: int) -> list[Node]:
    """Its test, the entries of its A, and its density."""
    coordinates = [node(name) for name in AXES[:dim]]
    calls: dict[int, Node] = {}  # so that a callable which stands twice is called once

    def called(function: Callable[[Array], Any], size: int | None) -> Node:
        call = node(Call(function, material.medium.name, size), *coordinates)
        return calls.setdefault(id(function), call)

    def scalar(term: Term) -> Node:
        return term.root if isinstance(term, Formula) else node(Entry(0), called(term, None))

    first = material.A[0][0]
    on_diagonal = np.eye(size, dtype=bool).ravel().tolist()
    if len(material.A) > 1:
        entries = [scalar(term) for row in material.A for term in row]
    elif isinstance(first, Formula):
        entries = [first.root if diagonal else ZERO for diagonal in on_diagonal]
    else:
        whole = called(first, size)
        entries = [node(Entry(k, diagonal), whole) for k, diagonal in enumerate(on_diagonal)]
    return [scalar(material.where), *entries, scalar(material.density)]
