"""The homogenized tensor of a laminate, in closed form from plain means.

For layers of a scalar a with the unit normal n,

    A* = n nᵀ / <1/a> + (I - n nᵀ) <a>.

Each equation supplies its general form of this, such as Backus's average. Wherever the homogenized
limit is a harmonic mean anyway, the closed form holds for any normal, layered or not.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fe_efa.equations import Equation
from fe_efa.equations.samples import Samples
from fe_efa.model.media.effective import Effective
from fe_efa.support.arrays import Array


@dataclass(frozen=True)
class Layers:
    """The laminate formulas of an equation, for one normal or for one normal at each point."""

    equation: Equation
    frame: Array  # (..., d, d): orthonormal rows, of which the first is the normal

    @classmethod
    def across(cls, equation: Equation, normal: Array) -> "Layers":
        """The formulas for layers with the `normal` (..., d), which may have any length."""
        unit = normal / np.linalg.norm(normal, axis=-1, keepdims=True)
        # Householder's reflection, which takes the first axis to the normal, up to its sign.
        mirror = unit * np.where(unit[..., :1] < 0, -1, 1)
        mirror[..., 0] += 1
        outer = mirror[..., :, None] * mirror[..., None, :]
        return cls(equation, np.eye(unit.shape[-1]) - outer / mirror[..., :1, None])

    @cached_property
    def rotation(self) -> Array:
        """The matrices (..., m, m) that rotate A into the frame of the layers."""
        return self.equation.rotation(self.frame)

    def terms(self, A: Samples) -> list[Array]:
        """The functions of A whose means are needed: the compliance first, and the density last."""
        return [*self.equation.layer_terms(A.turned(self.rotation), 0), A.density]

    def limit(self, means: Array) -> Effective:
        """The homogenized tensor and density, from the means (terms, ...) of the `terms`."""
        tensor = self.equation.laminate_tensor(means[:-1], self.frame.shape[-1])
        return Effective(self.rotation.mT @ tensor @ self.rotation, means[-1])
