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
from fe_efa.wave.terms.layer import layer_taper


@dataclass(frozen=True)
class Untilted:
    """A medium whose off-diagonal entries of A fade out in the problem's layer."""

    medium: AnyMedium
    problem: WaveProblem

    @property
    def equation(self) -> Equation:
        """The equation of the underlying medium."""
        return self.medium.equation

    def sample(self, x: Coordinates) -> Samples:
        """A and the density at the points x."""
        samples = self.medium.sample(x)
        fade = layer_taper(self.problem, x)
        mixed = {(i, j): fade * a for (i, j), a in samples.entries.items() if i != j}
        return replace(samples, entries=samples.entries | mixed)


def untilted_cells(own: CellValues, problem: WaveProblem) -> CellValues:
    """The values of single cells, with their off-diagonal entries faded out as by `Untilted`."""
    fade = layer_taper(problem, list(np.moveaxis(own.x, -1, 0)))[..., None, None]
    tensor = own.values.tensor * np.where(np.eye(own.x.shape[-1]), 1.0, fade)
    return replace(own, values=replace(own.values, tensor=tensor))
