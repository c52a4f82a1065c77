"""What upscaling asks of a way to solve micro problems."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fe_efa.equations import Equation
from fe_efa.equations.base import MicroModel
from fe_efa.media.placed import PlacedMedium
from fe_efa.micro.box import MicroBox
from fe_efa.micro.plan import Plan
from fe_efa.support.arrays import Array

Shortcut = Callable[[PlacedMedium, MicroBox, Plan, Array], Array]


@dataclass(frozen=True)
class Backend:
    """A way to solve micro problems."""

    name: str
    # The model of a box, which need only be right under the kernels around the given points.
    model: Callable[[PlacedMedium, MicroBox, Plan, Array], MicroModel]
    # The factor by which a micro solution grows: see `growth_factor`.
    growth: Callable[[PlacedMedium, MicroBox, Plan], float]
    # Quicker ways to the tensor at a single point, for the equations that have one.
    shortcuts: Mapping[Equation, Shortcut] = field(default_factory=dict)
    high_order: bool = False  # whether it has degrees above 1
    static: Callable[..., Any] | None = None  # in place of the `solve_static` that all share


def growth_factor(average: Callable[[Array], Array], steps: int) -> float:
    """How much larger a solution is after that many steps than after a quarter of them.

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
