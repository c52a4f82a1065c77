"""The box: a domain that needs no mesh file."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fe_efa.errors import InputError, require_count
from fe_efa.support.arrays import AXES, Array
from fe_efa.support.defaults import is_given


@dataclass(frozen=True)
class Box:
    """An interval, rectangle or cuboid of equal cells.

    Args:
        bounds: One (low, high) pair for each axis.
        cells: The number of cells along every axis, or a list with one number for each. Without it,
            the cells are chosen for the problem's `tolerance`.

    Example:
        >>> fe.Box([[0, 2], [0, 1]], cells=[20, 5]).cell_size
        array([0.1, 0.2])
    """

    bounds: Sequence[Sequence[float]]
    cells: int | Sequence[int] | None = None

    def __post_init__(self) -> None:
        if not 1 <= len(self.bounds) <= 3 or any(np.shape(pair) != (2,) for pair in self.bounds):
            raise InputError("domain.box needs one [low, high] pair for each of 1 to 3 dimensions")
        for axis, (low, high) in zip(AXES, self.bounds):
            if not -1e100 < low < high < 1e100:
                raise InputError(f"domain.box must rise along {axis}, not go from {low} to {high}")
        if self.cells is None:
            return
        if np.ndim(self.cells) and np.size(self.cells) != len(self.bounds):
            raise InputError(f"domain.cells needs {len(self.bounds)} numbers, as domain.box has")
        for count in np.ravel(self.cells):
            require_count("domain.cells", count, 1, 1e12)

    @property
    def counts(self) -> list[int]:
        """The number of cells along each axis."""
        if self.cells is None:
            raise InputError("domain.cells is missing: only a run of a wave can choose them")
        return [int(n) for n in np.broadcast_to(self.cells, len(self.bounds))]

    @property
    def is_chosen(self) -> bool:
        """Whether the solver, and not the user, has chosen the numbers of cells."""
        return isinstance(self.cells, list) and not any(map(is_given, self.cells))

    @property
    def cell_size(self) -> Array:
        """The extent of a cell along each axis."""
        return np.diff(self.bounds).ravel() / self.counts
