"""Bounds on an effective tensor, and the value between them."""

from dataclasses import dataclass

import numpy as np

from fe_efa.model.media.effective import Effective
from fe_efa.support.arrays import Array


@dataclass(frozen=True)
class TensorBounds:
    """A lower and an upper bound. If only the upper one is known, it stands for both."""

    lower: Effective
    upper: Effective

    @property
    def middle(self) -> Effective:
        """The geometric mean of the bounds, which duality makes exact for a checkerboard."""
        root = _power(self.lower.tensor, 0.5)
        inverse = np.linalg.inv(root)
        mean = root @ _power(inverse @ self.upper.tensor @ inverse, 0.5) @ root
        return Effective((mean + mean.T) / 2, self.upper.density)

    @property
    def error(self) -> float:
        """The largest relative error that `middle` can have if the bounds hold."""
        return float(max(self.upper.distance(self.middle), self.lower.distance(self.middle)))


def _power(matrix: Array, exponent: float) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.maximum(values, 1e-15 * values.max()) ** exponent @ vectors.T
