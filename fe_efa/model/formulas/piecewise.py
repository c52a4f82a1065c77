"""A function on a mesh of its own, as one operation of a formula."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fe_efa.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Piecewise:
    """An operation on the coordinates. Like gridded data it is slow, unless epsilon spans cells."""

    values: Callable[[Array], Array]  # at points (n, d)
    pieces: Callable[[Array], Array] | None  # a number there that changes at its features, if any
    dim: int
    jumps: bool
    size: float  # that of its typical cell

    def __call__(self, *x: Array) -> Array:
        """Its values at the points x."""
        return _on(self.values, x[: self.dim])

    def switch(self, *x: Array) -> Array:
        """The numbers of its pieces at the points x."""
        assert self.pieces
        return _on(self.pieces, x[: self.dim])

    def of(self, x: Any) -> Any:
        """Its values at x (3, n), which may be the symbols with which a callable is traced."""
        if hasattr(x, "through"):
            return x.through(self)
        return self(*x)


def _on(function: Callable[[Array], Array], x: tuple[Array, ...]) -> Array:
    coordinates = np.broadcast_arrays(*x)
    points = np.stack([c.ravel() for c in coordinates], axis=1).astype(float)
    return function(points).reshape(coordinates[0].shape)
