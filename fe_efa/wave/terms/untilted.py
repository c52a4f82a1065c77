"""A slightly tilted anisotropy, faded out in the absorbing layer so that a PML stays stable."""

from dataclasses import dataclass, replace

import numpy as np

from fe_efa.equations import Equation
from fe_efa.equations.samples import Samples
from fe_efa.model.problem import WaveProblem
from fe_efa.space.cells import CellValues
from fe_efa.space.discretisation import (
    AnyMedium,
)
from fe_efa.support.arrays import Coordinates
from fe_efa.wave.terms.layer import outside_layer


@dataclass(frozen=True)
class Untilted:
    """A medium whose entries off the diagonal fade out in the problem's layer."""

    medium: AnyMedium
    problem: WaveProblem

    @property
    def equation(self) -> Equation:
        """That of the medium."""
        return self.medium.equation

    def sample(self, x: Coordinates) -> Samples:
        """The values at the points x."""
        samples = self.medium.sample(x)
        fade = outside_layer(self.problem, x)
        mixed = {(i, j): fade * a for (i, j), a in samples.entries.items() if i != j}
        return replace(samples, entries=samples.entries | mixed)


def untilted_cells(own: CellValues, problem: WaveProblem) -> CellValues:
    """The same for values that cells have of their own."""
    fade = outside_layer(problem, list(np.moveaxis(own.x, -1, 0)))[..., None, None]
    tensor = own.values.tensor * np.where(np.eye(own.x.shape[-1]), 1.0, fade)
    return replace(own, values=replace(own.values, tensor=tensor))
