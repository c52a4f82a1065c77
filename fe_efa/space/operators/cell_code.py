"""The code for what happens within a cell: see `space/cells.py`."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from fe_efa.jit.language import KernelBuilder, Pointer, Value, total
from fe_efa.numerics.line_element import line_element
from fe_efa.support.arrays import Array


@dataclass(frozen=True)
class CellTerm:
    """The numbers of the arrays that hold a term's `outer`, and its `inner` for a <= b.

    For a vector, a and b count the axes of one component after the other.
    """

    outer: int
    inner: tuple[tuple[tuple[int, int], int], ...]  # ((a, b), number); the others are zero

    @property
    def axes(self) -> list[int]:
        """Those that it has derivatives along, rising."""
        return sorted({axis for pair, _ in self.inner for axis in pair})


def array_count(terms: Sequence[CellTerm]) -> int:
    """That of the terms."""
    return 1 + max(max(term.outer, *dict(term.inner).values()) for term in terms)


@dataclass
class Prefetcher:
    """Spreads the reading of the next cells' coefficients over the loops that work on these."""

    start: Pointer
    size: int
    loops: int
    done: int = 0

    def take_a_share(self, turn: Value, turns: int) -> None:
        """In that turn of a loop."""
        lanes = self.start.kernel.lanes
        each = math.ceil(self.size / lanes / self.loops / turns) * lanes
        if self.done < self.size:
            for offset in range(self.done, self.done + each, lanes):
                self.start.prefetch(turn * each + offset)
        self.done += each * turns


Coefficient = Callable[[Value, int], Value]  # at a node's place, from the array of that number


@dataclass(frozen=True)
class Cell:
    """Writes what happens within a cell. Its arrays hold a vector for each node."""

    k: KernelBuilder
    dim: int
    degree: int
    components: list[Pointer]
    gradient: list[Pointer]  # of one component after the other
    following: Prefetcher | None

    @property
    def size(self) -> int:
        """That of an array."""
        return (self.degree + 1) ** self.dim * self.k.lanes

    def apply(self, terms: Sequence[CellTerm], coefficient: Coefficient) -> None:
        """Replace the components by the factor times the terms on them."""
        self._differentiate(sorted({axis for term in terms for axis in term.axes}))
        if len(self.components) > 1:
            self._apply_coupled(terms[0], coefficient)
            return
        for number, term in enumerate(terms):
            # The last term may overwrite the gradient, which keeps the cell in the first cache.
            fluxes = self.gradient
            if number < len(terms) - 1:
                fluxes = [self.k.scratch(self.size // self.k.lanes) for _ in fluxes]
            self._balance(term, coefficient, fluxes, is_first=number == 0)

    def _differentiate(self, slots: Iterable[int]) -> None:
        D = line_element(self.degree).gradient
        for slot in slots:
            component, axis = divmod(slot, self.dim)
            with self._lines(axis) as line:
                slopes = _times(D, [self.components[component][n] for n in line])
                for n, slope in zip(line, slopes):
                    self.gradient[slot][n] = slope

    def _apply_coupled(self, term: CellTerm, coefficient: Coefficient) -> None:
        """The one term of a vector, whose fluxes take the place of the gradient."""
        transposed = line_element(self.degree).gradient.T
        with self.loop(self.size // self.k.lanes) as node:
            n = node * self.k.lanes
            fluxes = _product(term, coefficient, n, [entry[n] for entry in self.gradient])
            for entry, flux in zip(self.gradient, fluxes):
                entry[n] = flux
        for slot, flux_of_slot in enumerate(self.gradient):
            with self._lines(slot % self.dim) as line:
                weak = _times(transposed, [flux_of_slot[n] for n in line])
                self._sum_up(slot, line, weak, lambda n: coefficient(n, term.outer))

    def stretch(self, term: CellTerm, coefficient: Coefficient, memory: Pointer) -> None:
        """As `apply` for a vector, with only what a matched layer adds.

        A derivative d becomes d + m, where the memory m follows d. There is one for each entry of
        the gradient, and one for each of the flux. After the term's arrays come, for each axis,
        those of a memory's decay over a step and of its gain.
        """
        k = self.k
        slots = len(self.gradient)
        transposed = line_element(self.degree).gradient.T

        def advance(n: Value, number: int, driving: Value) -> Value:
            """A memory by the trapezoidal rule; the result is its value halfway."""
            first = array_count([term]) + 2 * (number % self.dim)
            place = memory + n * (2 * slots) + number * k.lanes
            before = place[0]
            place[0] = after = coefficient(n, first) * before + coefficient(n, first + 1) * driving
            return (before + after) * 0.5

        self._differentiate(range(slots))
        added = [k.scratch(self.size // k.lanes) for _ in range(slots)]
        with self.loop(self.size // k.lanes) as node:
            n = node * k.lanes
            plain = [entry[n] for entry in self.gradient]
            changes = [advance(n, slot, entry) for slot, entry in enumerate(plain)]
            both = zip(*(_product(term, coefficient, n, each) for each in (plain, changes)))
            for slot, (flux, change) in enumerate(both):
                self.gradient[slot][n] = flux + change
                added[slot][n] = change
        for slot in range(slots):
            with self._lines(slot % self.dim) as line:
                whole, part = (
                    _times(transposed, [flux[slot][n] for n in line])
                    for flux in (self.gradient, added)
                )
                weak = [b + advance(n, slots + slot, a) for n, a, b in zip(line, whole, part)]
                self._sum_up(slot, line, weak, lambda n: coefficient(n, term.outer))

    def _sum_up(
        self, slot: int, line: list[Value], weak: list[Value], outer: Callable[[Value], Value]
    ) -> None:
        """Add a slot's values on a line to its component, which its last axis then scales."""
        component, axis = divmod(slot, self.dim)
        sums = self.components[component]
        for n, value in zip(line, weak):
            if axis:
                value = sums[n] + value
            if axis == self.dim - 1:
                value = self.k.number("factor") * outer(n) * value
            sums[n] = value

    def _balance(
        self, term: CellTerm, coefficient: Coefficient, fluxes: list[Pointer], is_first: bool
    ) -> None:
        """Add a term, from its last axis to its first. The sum so far replaces that axis's flux."""
        transposed = line_element(self.degree).gradient.T
        [values] = self.components
        last, *others = reversed(term.axes)
        for axis in (last, *others):
            with self._lines(axis) as line:
                if axis == last:
                    sums = _times(
                        transposed, [self._flux(term, coefficient, fluxes, n) for n in line]
                    )
                else:
                    weak = _times(transposed, [fluxes[axis][n] for n in line])
                    sums = [fluxes[last][n] + value for n, value in zip(line, weak)]
                for n, value in zip(line, sums):
                    if axis != term.axes[0]:
                        fluxes[last][n] = value
                        continue
                    result = self.k.number("factor") * coefficient(n, term.outer) * value
                    values[n] = result if is_first else values[n] + result

    def _flux(
        self, term: CellTerm, coefficient: Coefficient, fluxes: list[Pointer], n: Value
    ) -> Value:
        """That along the term's last axis at the place n; the others go into the fluxes."""
        gradient = {axis: self.gradient[axis][n] for axis in term.axes}
        inner = {pair: coefficient(n, number) for pair, number in term.inner}
        *others, last = (
            total(entry * gradient[b] for b, entry in _row(inner, axis).items())
            for axis in term.axes
        )
        for axis, flux in zip(term.axes, others):
            fluxes[axis][n] = flux
        return last

    @contextmanager
    def loop(self, turns: int) -> Iterator[Value]:
        """One of that many turns, which also does its share of prefetching."""
        with self.k.loop(turns) as turn:
            if self.following:
                self.following.take_a_share(turn, turns)
            yield turn

    @contextmanager
    def _lines(self, axis: int) -> Iterator[list[Value]]:
        """A loop over the lines along the axis, which gives the places of the nodes on each."""
        side = self.degree + 1
        along = side ** (self.dim - 1 - axis)
        with self.loop(side ** (self.dim - 1)) as line:
            within = line % along
            first = (line - within) * side + within
            yield [(first + n * along) * self.k.lanes for n in range(side)]


def _product(term: CellTerm, coefficient: Coefficient, n: Value, x: list[Value]) -> list[Value]:
    """The term's inner matrix at the place n, times x."""
    loaded = {number: coefficient(n, number) for _, number in term.inner}
    inner = {pair: loaded[number] for pair, number in term.inner}
    return [total(entry * x[b] for b, entry in _row(inner, a).items()) for a in range(len(x))]


def _row(entries: Mapping[tuple[int, int], Value], axis: int) -> dict[int, Value]:
    """The entries of a symmetric matrix in one row, by their columns."""
    return {a + b - axis: entry for (a, b), entry in entries.items() if axis in (a, b)}


def _times(matrix: Array, x: list[Value]) -> list[Value]:
    """matrix @ x for a matrix that changes sign when both its axes are reversed.

    It maps the even part of x to an odd one and the odd part to an even one, in half the products.
    """
    half = len(x) // 2
    mirrored = matrix[:, ::-1]
    even = [x[j] + x[-1 - j] for j in range(half)]
    odd = [x[j] - x[-1 - j] for j in range(half)]
    on_even = (matrix + mirrored) / 2
    on_odd = (matrix - mirrored) / 2
    if len(x) % 2:
        even.append(x[half])
    result = list(x)
    for i in range(len(x) - half):
        from_odd = total(value * weight for value, weight in zip(odd, on_odd[i]))
        result[i] = from_odd
        if i < half:
            from_even = total(value * weight for value, weight in zip(even, on_even[i]))
            result[i] = from_odd + from_even
            result[-1 - i] = from_odd - from_even
    return result
