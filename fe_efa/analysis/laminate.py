"""The closed form for layers, whose limit follows from plain means.

It also holds, for any normal, wherever the limit is a harmonic mean.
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
    """Those of an equation's medium, across one normal or across one for each point."""

    equation: Equation
    frame: Array  # (..., d, d): orthonormal rows, of which the first is the normal

    @classmethod
    def across(cls, equation: Equation, normal: Array) -> "Layers":
        """The equation's layers across the `normal` (..., d), which may have any length."""
        unit = normal / np.linalg.norm(normal, axis=-1, keepdims=True)
        # Householder's reflection, which takes the first axis to the normal, up to its sign.
        mirror = unit * np.where(unit[..., :1] < 0, -1, 1)
        mirror[..., 0] += 1
        outer = mirror[..., :, None] * mirror[..., None, :]
        return cls(equation, np.eye(unit.shape[-1]) - outer / mirror[..., :1, None])

    @cached_property
    def turning(self) -> Array:
        """That of A to the frame."""
        return self.equation.turning(self.frame)

    def terms(self, A: Samples) -> list[Array]:
        """The functions of A whose means are needed: the compliance first, and the density last."""
        return [*self.equation.layer_terms(A.turned(self.turning), 0), A.density]

    def limit(self, means: Array) -> Effective:
        """The effective values from the means (terms, ...)."""
        tensor = self.equation.layer_limit(means[:-1], self.frame.shape[-1])
        return Effective(self.turning.mT @ tensor @ self.turning, means[-1])
