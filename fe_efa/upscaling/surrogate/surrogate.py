"""The homogenized tensors at any number of points, from few micro solves.

Points with equal slow parameters share one solve, and the others share a polynomial fit where
possible. If A = s(x) B(x/ε), B is upscaled once and multiplied by s(x).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from fe_efa.analysis.scale_split import SlowVariation
from fe_efa.support.arrays import Array, distinct_rows
from fe_efa.upscaling.surrogate.estimates import Estimates
from fe_efa.upscaling.surrogate.fitting import Fitter, Piece
from fe_efa.upscaling.surrogate.patches import SMALLEST
from fe_efa.upscaling.task import HomogenizedTensor, Task

_SOLVE_SHARE = 0.6  # the fraction of the tolerance for solves; the fit between them has the rest
_MARGIN = 0.025  # the fraction of its range by which a slow parameter may be extrapolated
_DIGITS = 11  # slow parameters that agree in this many digits count as equal

Solve = Callable[[Task, Array], list[HomogenizedTensor]]  # the tensors at points (n, d)


@dataclass(frozen=True, eq=False)
class Surrogate:
    """The homogenized tensor as a function of the slow parameters, without the slow factors.

    `rows` holds the tensors at the distinct rows of `slow_parameters`, and `pieces` the polynomials
    fitted to subsets of them. A surrogate is callable, so it can be an operation in a formula.
    """

    slow_parameters: Array
    rows: Estimates
    pieces: list[Piece]
    estimates: Estimates  # at all the points given to `tabulate`, with their slow factors

    def __call__(self, *slow_parameters: Any) -> list[Array]:
        """The packed effective values, one array for each entry, at any slow parameters.

        They come from the polynomial of the nearest row's piece, or from that row if it is in none.
        """
        shape = np.broadcast_shapes(*map(np.shape, slow_parameters))
        columns = np.zeros((int(np.prod(shape)), len(slow_parameters)))
        for k, slow_parameter in enumerate(slow_parameters):
            columns[:, k] = np.nan_to_num(np.broadcast_to(slow_parameter, shape).ravel())
        nearest = np.zeros(len(columns), dtype=int)
        if len(self.slow_parameters) > 1 and self._labels.any():
            nearest = self.nearest(columns)
        packed = self._packed[nearest]
        for label, piece in enumerate(self.pieces):
            inside = self._labels[nearest] == label
            assert piece.projection
            packed[inside] = piece.polynomial(piece.projection(columns[inside])).packed()
        return [column.reshape(shape) for column in packed.T]

    def nearest(self, slow_parameters: Array) -> Array:
        """For each row of `slow_parameters` (n, m), the index of the surrogate's nearest row."""
        if not slow_parameters.shape[1]:
            return np.zeros(len(slow_parameters), dtype=int)
        largest = 1e100 * self._scale  # a parameter that is zero in all rows has almost no scale
        return self._tree.query(np.clip(slow_parameters, -largest, largest) / self._scale)[1]

    def covers(self, slow_parameters: Array) -> Array:
        """A mask of the `slow_parameters` (n, m) that equal a row or lie within a fitted piece."""
        nearest = self.nearest(slow_parameters)
        slack = 10.0 ** (2 - _DIGITS) * self._scale
        covered = (np.abs(slow_parameters - self.slow_parameters[nearest]) <= slack).all(axis=1)
        for label, piece in enumerate(self.pieces):
            inside = self._labels[nearest] == label
            known = self.slow_parameters[piece.members]
            margin = _MARGIN * np.ptp(known, axis=0) + slack
            low = known.min(axis=0) - margin
            high = known.max(axis=0) + margin
            covered[inside] = (
                (low <= slow_parameters[inside]) & (slow_parameters[inside] <= high)
            ).all(axis=1)
        return covered

    @cached_property
    def _packed(self) -> Array:
        return self.rows.values.packed()

    @cached_property
    def _labels(self) -> Array:
        labels = np.full(len(self.slow_parameters), -1)
        for label, piece in enumerate(self.pieces):
            labels[piece.members] = label
        return labels

    @cached_property
    def _scale(self) -> Array:
        return _ranges(self.slow_parameters)

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.slow_parameters / self._scale)


def tabulate(
    task: Task, slow_variation: SlowVariation, points: Array, places: Array | None, solve: Solve
) -> Surrogate:
    """Build the surrogate for the points (n, d), calling `solve` at few of them. Collective.

    `slow_variation` belongs to the points. `places`, if given, holds their coordinates along the
    axes on which the medium varies. Fits may then be made in space, so that the result serves only
    these points.
    """
    keys = np.column_stack(
        [
            slow_variation.materials,
            np.round(
                slow_variation.slow_parameters / _ranges(slow_variation.slow_parameters), _DIGITS
            ),
        ]
    )
    if slow_variation.noise and places is not None:
        keys = places
    first, which = distinct_rows(keys)
    rows = slow_variation[first]
    for_fits = replace(task.share(_SOLVE_SHARE), fitted=True)
    fitter = Fitter(
        rows,
        None if places is None else places[first],
        lambda indices: solve(for_fits, points[first[indices]]),
        task.tolerance,
        task.pool,
    )
    pieces = []
    numbers, counts = np.unique(rows.materials, return_counts=True)
    for material in numbers[counts > SMALLEST]:
        pieces += fitter.pieces(np.flatnonzero(rows.materials == material))

    fitted = np.concatenate([first[:0], *(piece.members for piece in pieces)])
    rest = np.setdiff1d(np.arange(len(first)), fitted)
    new = np.setdiff1d(rest, list(fitter.solved))
    limits = fitter.solved | dict(zip(new.tolist(), solve(task, points[first[new]])))
    parts = [piece.estimates for piece in pieces]
    if len(rest):
        parts.append(Estimates.of([limits[k] for k in rest.tolist()]))
    in_order = Estimates.joined(parts)[np.argsort(np.concatenate([fitted, rest]))]
    return Surrogate(
        rows.slow_parameters, in_order, pieces, in_order[which].times(slow_variation.factors)
    )


def _ranges(slow_parameters: Array) -> Array:
    """A size for each column, by which its differences are judged."""
    return (
        np.maximum(
            np.ptp(slow_parameters, axis=0), np.abs(slow_parameters).max(axis=0, initial=0.0)
        )
        + 1e-300
    )
