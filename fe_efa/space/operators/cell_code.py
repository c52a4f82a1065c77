"""Generates the code that applies the operator within one cell. `cell_sum.py` has the formula."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from fe_efa.jit.language import KernelBuilder, Pointer, Value, total
from fe_efa.numerics.line_element import line_element
from fe_efa.support.arrays import Array


@dataclass(frozen=True)
class CellTerm:
    """Which coefficient arrays hold a term's `outer`, and its entries `inner_ab` for a <= b.

    For a vector field, a and b are slots of the gradient: slot = component * d + axis.
    """

    outer: int
    inner: tuple[tuple[tuple[int, int], int], ...]  # ((a, b), array); other entries are zero

    @property
    def axes(self) -> list[int]:
        """The axes, or slots, along which the term has derivatives, in rising order."""
        return sorted({axis for pair, _ in self.inner for axis in pair})


def array_count(terms: Sequence[CellTerm]) -> int:
    """The number of coefficient arrays that the terms use."""
    return 1 + max(max(term.outer, *dict(term.inner).values()) for term in terms)


@dataclass
class Prefetcher:
    """Spreads the prefetching of the next cells' coefficients over the current cells' loops."""

    start: Pointer  # to the next cells' coefficients
    size: int  # the number of those coefficients
    loops: int  # the number of loops that share the work
    done: int = 0  # the coefficients that earlier loops have covered

    def take_a_share(self, turn: Value, turns: int) -> None:
        """Emit the prefetches for one turn of a loop that has `turns` turns."""
        lanes = self.start.kernel.lanes
        each = math.ceil(self.size / lanes / self.loops / turns) * lanes
        if self.done < self.size:
            for offset in range(self.done, self.done + each, lanes):
                self.start.prefetch(turn * each + offset)
        self.done += each * turns


# Loads a coefficient, given a node's offset within the cell and the number of the array.
Coefficient = Callable[[Value, int], Value]


@dataclass(frozen=True)
class Cell:
    """Emits the code for one cell, on scratch arrays that hold a SIMD vector for each node."""

    k: KernelBuilder
    dim: int
    degree: int
    components: list[Pointer]
    gradient: list[Pointer]  # an array for each slot, component * d + axis
    following: Prefetcher | None

    @property
    def size(self) -> int:
        """The number of entries in one scratch array."""
        return (self.degree + 1) ** self.dim * self.k.lanes

    def apply(self, terms: Sequence[CellTerm], coefficient: Coefficient) -> None:
        """Replace u in `components` by the kernel argument "factor" times the terms on u."""
        self._differentiate(sorted({axis for term in terms for axis in term.axes}))
        if len(self.components) > 1:
            self._apply_coupled(terms[0], coefficient)
            return
        for number, term in enumerate(terms):
            # The last term may overwrite the gradient, which keeps the cell in the L1 cache.
            fluxes = self.gradient
            if number < len(terms) - 1:
                fluxes = [self.k.scratch(self.size // self.k.lanes) for _ in fluxes]
            self._add_term(term, coefficient, fluxes, is_first=number == 0)

    def _differentiate(self, slots: Iterable[int]) -> None:
        D = line_element(self.degree).gradient
        for slot in slots:
            component, axis = divmod(slot, self.dim)
            with self._lines(axis) as line:
                slopes = _times(D, [self.components[component][n] for n in line])
                for n, slope in zip(line, slopes):
                    self.gradient[slot][n] = slope

    def _apply_coupled(self, term: CellTerm, coefficient: Coefficient) -> None:
        """Apply the single term of a vector field. The fluxes overwrite the gradient."""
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

    def apply_pml(self, term: CellTerm, coefficient: Coefficient, memory: Pointer) -> None:
        """Replace u in `components` by "factor" times what a PML adds to the term applied to u.

        In the PML a derivative f becomes f + m, where m is a memory variable that f drives. Each
        node has one for every entry of the gradient, and one for the derivative of every entry of
        the flux. The term's coefficient arrays are followed by a decay and a gain for each axis.
        """
        k = self.k
        slots = len(self.gradient)
        transposed = line_element(self.degree).gradient.T

        def advance(n: Value, number: int, driving: Value) -> Value:
            """Advance a memory variable by the trapezoidal rule, and return its mid-step value."""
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
        """Add a slot's values on a line to its component; after the last axis, scale the sum."""
        component, axis = divmod(slot, self.dim)
        sums = self.components[component]
        for n, value in zip(line, weak):
            if axis:
                value = sums[n] + value
            if axis == self.dim - 1:
                value = self.k.number("factor") * outer(n) * value
            sums[n] = value

    def _add_term(
        self, term: CellTerm, coefficient: Coefficient, fluxes: list[Pointer], is_first: bool
    ) -> None:
        """Add a term of a scalar field to the result, going from its last axis to its first.

        The partial sum overwrites the flux along the last axis.
        """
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
        """Return the flux along the term's last axis at offset n, and store the other fluxes."""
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
        """Emit a loop of that many turns, which also does its share of prefetching."""
        with self.k.loop(turns) as turn:
            if self.following:
                self.following.take_a_share(turn, turns)
            yield turn

    @contextmanager
    def _lines(self, axis: int) -> Iterator[list[Value]]:
        """Emit a loop over the cell's lines along the axis, and yield their nodes' offsets."""
        side = self.degree + 1
        along = side ** (self.dim - 1 - axis)
        with self.loop(side ** (self.dim - 1)) as line:
            within = line % along
            first = (line - within) * side + within
            yield [(first + n * along) * self.k.lanes for n in range(side)]


def _product(term: CellTerm, coefficient: Coefficient, n: Value, x: list[Value]) -> list[Value]:
    """The term's matrix `inner` at the offset n, times the vector x."""
    loaded = {number: coefficient(n, number) for _, number in term.inner}
    inner = {pair: loaded[number] for pair, number in term.inner}
    return [total(entry * x[b] for b, entry in _row(inner, a).items()) for a in range(len(x))]


def _row(entries: Mapping[tuple[int, int], Value], axis: int) -> dict[int, Value]:
    """The entries of a symmetric matrix in one row, by their columns."""
    return {a + b - axis: entry for (a, b), entry in entries.items() if axis in (a, b)}


def _times(matrix: Array, x: list[Value]) -> list[Value]:
    """matrix @ x for a matrix that changes sign when both its axes are reversed.

    Such a matrix maps the even part of x to an odd vector and the odd part to an even one, which
    halves the number of products.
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
