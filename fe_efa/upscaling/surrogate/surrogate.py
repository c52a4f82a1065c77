"""The limits at any number of points. Points with equal traits have equal limits."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from fe_efa.analysis.scale_split import Sketch
from fe_efa.support.arrays import Array, distinct_rows
from fe_efa.upscaling.surrogate.estimates import Estimates
from fe_efa.upscaling.surrogate.fitting import Fitter, Piece
from fe_efa.upscaling.surrogate.patches import SMALLEST
from fe_efa.upscaling.task import Limit, Task

_SOLVE_SHARE = 0.6  # of the tolerance, for solves between which a fit takes the rest
_REACH = 0.025  # of the range of a piece's traits, by which its polynomial holds beyond them
_DIGITS = 11  # in which traits must agree to be equal

Solve = Callable[[Task, Array], list[Limit]]  # at some points (n, d)


@dataclass(frozen=True, eq=False)
class Table:
    """The limits for the distinct rows of a sketch. As an operation, it takes any traits."""

    traits: Array
    rows: Estimates
    pieces: list[Piece]
    estimates: Estimates  # at the sketch's points, with their factors

    def __call__(self, *traits: Any) -> list[Array]:
        """The packed values: of the piece that the nearest row lies in, or else of that row."""
        shape = np.broadcast_shapes(*map(np.shape, traits))
        columns = np.zeros((int(np.prod(shape)), len(traits)))
        for k, trait in enumerate(traits):
            columns[:, k] = np.nan_to_num(np.broadcast_to(trait, shape).ravel())
        nearest = np.zeros(len(columns), dtype=int)
        if len(self.traits) > 1 and self._labels.any():
            nearest = self.nearest(columns)
        packed = self._packed[nearest]
        for label, piece in enumerate(self.pieces):
            inside = self._labels[nearest] == label
            assert piece.chart
            packed[inside] = piece.polynomial(piece.chart(columns[inside])).packed()
        return [column.reshape(shape) for column in packed.T]

    def nearest(self, traits: Array) -> Array:
        """The index of the row that is nearest to each row of traits (n, m)."""
        if not traits.shape[1]:
            return np.zeros(len(traits), dtype=int)
        reach = 1e100 * self._scale  # a trait that is zero in all rows has next to no scale
        return self._tree.query(np.clip(traits, -reach, reach) / self._scale)[1]

    def covers(self, traits: Array) -> Array:
        """Which rows of traits (n, m) are rows of the table, or lie within a fitted piece."""
        nearest = self.nearest(traits)
        slack = 10.0 ** (2 - _DIGITS) * self._scale
        covered = (np.abs(traits - self.traits[nearest]) <= slack).all(axis=1)
        for label, piece in enumerate(self.pieces):
            inside = self._labels[nearest] == label
            known = self.traits[piece.members]
            reach = _REACH * np.ptp(known, axis=0) + slack
            low = known.min(axis=0) - reach
            high = known.max(axis=0) + reach
            covered[inside] = ((low <= traits[inside]) & (traits[inside] <= high)).all(axis=1)
        return covered

    @cached_property
    def _packed(self) -> Array:
        return self.rows.values.packed()

    @cached_property
    def _labels(self) -> Array:
        labels = np.full(len(self.traits), -1)
        for label, piece in enumerate(self.pieces):
            labels[piece.members] = label
        return labels

    @cached_property
    def _scale(self) -> Array:
        return _ranges(self.traits)

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.traits / self._scale)


def tabulate(
    task: Task, sketch: Sketch, points: Array, places: Array | None, solve: Solve
) -> Table:
    """The task's table for the sketch of the points (n, d), from what `solve` gives. Collective.

    With `places`, which are the points along the medium's axes, it serves only for these points.
    """
    keys = np.column_stack(
        [sketch.materials, np.round(sketch.traits / _ranges(sketch.traits), _DIGITS)]
    )
    if sketch.noise and places is not None:
        keys = places
    first, which = distinct_rows(keys)
    rows = sketch[first]
    for_fits = replace(task.share(_SOLVE_SHARE), fitted=True)
    fitter = Fitter(
        rows,
        None if places is None else places[first],
        lambda indices: solve(for_fits, points[first[indices]]),
        task.tolerance,
        task.team,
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
    return Table(rows.traits, in_order, pieces, in_order[which].times(sketch.factors))


def _ranges(traits: Array) -> Array:
    """A size for each column, by which its differences are judged."""
    return np.maximum(np.ptp(traits, axis=0), np.abs(traits).max(axis=0, initial=0.0)) + 1e-300
