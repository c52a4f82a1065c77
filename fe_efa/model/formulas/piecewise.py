"""A function on a mesh of its own, as one operation of a formula."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fe_efa.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Piecewise:
    """A function of the coordinates that is defined cell by cell, such as a DOLFINx function.

    Like gridded data it counts as slow variation, unless epsilon spans several of its cells.
    """

    values: Callable[[Array], Array]  # the function, at points (n, d)
    # A label at points (n, d) that changes at the function's jumps and thin features; None if it
    # has none.
    pieces: Callable[[Array], Array] | None
    dim: int
    jumps: bool  # whether the function may be discontinuous
    size: float  # the width of a typical cell

    def __call__(self, *x: Array) -> Array:
        """The function's values at the points with the coordinates x."""
        return _on(self.values, x[: self.dim])

    def switch(self, *x: Array) -> Array:
        """The labels of the `pieces` at the points with the coordinates x."""
        assert self.pieces
        return _on(self.pieces, x[: self.dim])

    def of(self, x: Any) -> Any:
        """The function's values at x (3, n), which may be the symbols that trace a callable."""
        if hasattr(x, "through"):
            return x.through(self)
        return self(*x)


def _on(function: Callable[[Array], Array], x: tuple[Array, ...]) -> Array:
    coordinates = np.broadcast_arrays(*x)
    points = np.stack([c.ravel() for c in coordinates], axis=1).astype(float)
    return function(points).reshape(coordinates[0].shape)
