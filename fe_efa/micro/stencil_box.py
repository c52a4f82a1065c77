"""One micro box on the tuned path: the operator of `assembled.py`, applied without a matrix.

A time average is a polynomial in the operator L. By Duhamel's principle it is also the last step
of one leap-frog solve that starts from rest and is driven by a source, so nothing is accumulated.
"""

import math

import numpy as np

from fe_efa.media.placed import PlacedMedium
from fe_efa.media.samples import Pair, pairs
from fe_efa.micro import programs
from fe_efa.micro.machine import build
from fe_efa.micro.plan import MicroBox, Plan
from fe_efa.support.arrays import Array, aligned_zeros


def duhamel_forcing(weights: Array) -> Array:
    """The source, step by step, that ends in sum(weights[n] T_n) v, with Chebyshev's T_n."""
    source = (weights - np.append(weights[2:], [0.0, 0.0])) / 2
    source[0] += weights[0] / 2
    return source[::-1].copy()


class TunedBox:
    """One box with its medium. Functions on it are kept in slot order: see `Machine`."""

    def __init__(
        self, medium: PlacedMedium, box: MicroBox, plan: Plan, adjoint: bool = False
    ) -> None:
        self.box, self.plan, self.axes = box, plan, medium.axes
        self.p, self.d = box.grid.degree, len(box.cells)
        self.sites = box.sites(medium.divergence)
        self.samples = A = box.sample(
            medium, [self.spread(r.nodes, k) for k, r in enumerate(self.sites)]
        )
        self.pattern = None if medium.divergence else A.pattern
        terms = tuple(ij for ij in pairs(self.d) if self.in_space(ij) in A.entries)
        kind = "divergence" if medium.divergence else "adjoint" if adjoint else "forward"
        kind = kind if self.pattern is None else "scalar"
        self.machine = build(kind, self.p, box.cells, terms, plan.boundary == "periodic")
        self.work = aligned_zeros(self.machine.size)
        h = box.grid.size
        radius = programs.factors(self.p).largest * box.stiffness(medium, A)
        self.dt, self.weights = plan.timing(A, radius)
        self.scales = np.array([self.dt**2 / (h[i] * h[j]) for i, j in terms])
        if not medium.divergence:
            self.scales *= [1 if i == j else 2 for i, j in terms]
        if self.pattern is not None:
            self.scales *= [self.pattern[self.in_space(ij)] for ij in terms]
            self._store((0, 0), A[0, 0])
            return
        edges = medium.divergence and self.p == 1 and len(terms) == self.d
        for i, j in terms:
            self._store(
                (i, j),
                self.on_edges(A[self.in_space((i, j))], i) if edges else A[self.in_space((i, j))],
            )

    def in_space(self, ij: Pair) -> Pair:
        """The entry of A that belongs to a pair of the box's axes."""
        return self.axes[ij[0]], self.axes[ij[1]]

    def spread(self, values: Array, axis: int) -> Array:
        """Values at the nodes along an axis, shaped to broadcast in slot order."""
        shape = [1] * (2 * self.d)
        shape[axis], shape[self.d + axis] = self.p, -1
        return np.ascontiguousarray(values.reshape(-1, self.p).T).reshape(shape)

    def natural(self, values: Array) -> Array:
        """From slot order to the order of the nodes in space."""
        whole = np.broadcast_to(values, (self.p,) * self.d + self.box.cells)
        interleaved = [k for axis in range(self.d) for k in (self.d + axis, axis)]
        return whole.transpose(interleaved).reshape(self.box.shape)

    def on_edges(self, values: Array, axis: int) -> Array:
        """The mean over the cells of degree 1 that meet at each edge along the axis."""
        for k in range(self.d):
            if k != axis and values.ndim:
                values = (values + np.roll(values, 1, self.d + k)) / 2
        return values

    def _store(self, term: Pair, values: Array) -> None:
        self.machine.view(self.work, ("A", term))[...] = values
        whole = self.machine.view(self.work, ("A", term), halo=True)
        for axis in range(self.d):
            layers = whole.swapaxes(0, self.d + axis)
            layers[0], layers[-1] = layers[-2], layers[1]

    def _cones(self, points: Array | None, distances: Array) -> Array:
        """The cells within the given numbers of steps of the kernels around the points."""
        cells, h = np.array(self.box.cells), np.array(self.box.grid.size)
        cones = np.zeros((len(distances), 2, self.d), dtype=np.int64)
        cones[:, 1] = cells + 2
        if points is not None:
            travel = math.sqrt(self.samples.largest) * self.dt * distances[:, None]
            radius = (self.plan.eta / 2 + travel + 3 * self.plan.margin(h.max())) / h + 1
            low = (points.min(axis=0) - self.box.lower) / h + 1 - radius
            high = (points.max(axis=0) - self.box.lower) / h + 2 + radius
            # A cone that touches the halo wraps round, as it does in a box of one tile.
            inside = (low >= 1) & (high <= cells + 1)
            cones[:, 0], cones[:, 1] = np.where(inside, low, 0), np.where(inside, high, cells + 2)
        return cones

    def solve(self, source: Array, forcing: Array, cones: Array | None = None) -> Array:
        """Step from rest, driven by forcing[n] times `source`, within the cones or everywhere."""
        cones = self._cones(None, forcing) if cones is None else cones
        self.machine.view(self.work, "v")[...] = source
        return self.machine.run(self.work, self.scales, forcing, cones)

    def average(self, v: Array, points: Array | None, outward: bool = False) -> Array:
        """The time average of the solution that starts at rest from v, in the box's buffer.

        It is right under the kernels around the points or, if `outward`, v vanishes beyond them.
        """
        forcing, steps = duhamel_forcing(self.weights), len(self.weights)
        for burst in range(self.plan.bursts):
            gone = burst * steps + np.arange(steps)
            distances = gone if outward else self.plan.bursts * steps - gone
            v = self.solve(v, forcing, self._cones(points, distances))
        return v

    def displacement(self, load: Array, points: Array | None) -> Array:
        """The time average of w, where w_tt = L w + load and w starts from zero."""
        forcing = self.dt**2 * np.cumsum(np.cumsum(duhamel_forcing(self.weights)))[:-1]
        cones = self._cones(points, np.arange(len(forcing), 0, -1))
        return self.natural(self.solve(load, forcing, cones))

    def derivative(self, rows: list[dict[int, float]], values: Array, axis: int) -> Array:
        """Apply a one-dimensional factor to values in their natural order, for unit cells."""
        lines = np.moveaxis(values, axis, 0)
        padded = np.concatenate([lines[-self.p :], lines, lines[: self.p]])
        result = np.zeros_like(lines)
        for a, row in enumerate(rows):
            for k, weight in row.items():
                result[a :: self.p] += (
                    weight * padded[self.p + k : self.p + k + len(lines) : self.p]
                )
        return np.moveaxis(result, 0, axis)

    def first(self, values: Array, axis: int) -> Array:
        """The derivative of nodal values at the nodes."""
        return (
            self.derivative(programs.factors(self.p).first, values, axis) / self.box.grid.size[axis]
        )

    def second(self, values: Array, i: int, j: int) -> Array:
        """The second derivative of nodal values at the nodes."""
        if i != j:
            return self.first(self.first(values, j), i)
        return (
            self.derivative(programs.factors(self.p).second, values, i) / self.box.grid.size[i] ** 2
        )

    def staggered(self, values: Array, axis: int, to_cells: bool) -> Array:
        """The derivative from the nodes to the sites of the flux, or back."""
        if self.p > 1:
            return self.first(values, axis)
        shift = -1 if to_cells else 1
        for k in range(self.d):
            other = np.roll(values, shift, k)
            values = (
                (values - other) * (shift / self.box.grid.size[k])
                if k == axis
                else (values + other) / 2
            )
        return values

    def slotted(self, values: Array) -> Array:
        """From the natural order to slot order."""
        split = values.reshape([n for count in self.box.cells for n in (count, self.p)])
        return split.transpose([*range(1, 2 * self.d, 2), *range(0, 2 * self.d, 2)])
