"""The interface between upscaling and a solver of micro problems."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from fe_efa.equations import Equation
from fe_efa.equations.equation import MicroModel, Response
from fe_efa.micro.box import MicroBox
from fe_efa.micro.parameters import MicroParameters
from fe_efa.model.media.placed import PlacedMedium
from fe_efa.support.arrays import Array

Shortcut = Callable[[PlacedMedium, MicroBox, MicroParameters, Array], Array]


@dataclass(frozen=True)
class Backend:
    """A discretisation and solver of micro problems, such as finite elements or differences."""

    name: str
    # Builds the discrete problem on a box. It need only be right under the kernels at the points.
    model: Callable[[PlacedMedium, MicroBox, MicroParameters, Array], MicroModel]
    # The factor by which a micro solution grows: see `growth_factor`.
    growth: Callable[[PlacedMedium, MicroBox, MicroParameters], float]
    # Quicker ways to the tensor at a single point, for the equations that have one.
    shortcuts: Mapping[Equation, Shortcut] = field(default_factory=dict)
    high_order: bool = False  # whether the back end has degrees above 1
    static: Callable[..., Any] | None = None  # replaces the default `solve_static`
    # Whether a scalar medium gets a wave problem even where means or a static solve would do.
    always_waves: bool = False
    # The equations for which boxes are merged as if one solve gave the whole tensor of a point.
    # Back ends that list the same equations here solve on the same boxes.
    merges_sparingly: tuple[Equation, ...] = ()
    # Reorders an array (..., a model's quadrature points) into the shape of the box's grid.
    on_grid: Callable[[Any, Array], Array] | None = None

    def response(self, model: MicroModel, response: Response) -> Response:
        """The response of a model of this back end, with all arrays in the order of the grid."""
        if self.on_grid is None:
            return response
        on_grid = partial(self.on_grid, model)
        strain = None if response.strain is None else on_grid(response.strain)
        samples = response.samples.map(on_grid)
        return Response(on_grid(response.flux), strain, samples, response.pattern)


def growth_factor(average: Callable[[Array], Array], steps: int) -> float:
    """The norm of a micro solution after that many steps, over its norm after a quarter of them.

    `average(weights)` is the sum of weights[n] times the solution at step n.
    """
    sizes = []
    for count in (steps // 4, steps):
        only_the_last = np.zeros(count)
        only_the_last[-1] = 1.0
        sizes.append(np.linalg.norm(average(only_the_last)))
    early, late = sizes
    if not early:
        return 1.0
    return float(np.nan_to_num(late / early, nan=np.inf))
