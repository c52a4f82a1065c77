"""One field of a picture."""

from dataclasses import dataclass

import numpy as np

from fe_efa.layout import Layout
from fe_efa.support.arrays import Array

WIDTH = 760  # of a panel, in pixels
HEIGHT = 640


@dataclass(frozen=True)
class Panel:
    """One field. Without `limits`, its colours are centred on zero."""

    title: str
    label: str
    layout: Layout
    values: Array
    limits: tuple[float, float] | None = None
    warped: bool = False

    @property
    def colour_range(self) -> tuple[float, float]:
        """The values at the ends of its colour bar."""
        return self.limits or symmetric(self.values)

    @property
    def colour_map(self) -> str:
        """Matplotlib's name for that of the bar."""
        low, high = self.colour_range
        return "RdBu_r" if low == -high else "viridis"

    @property
    def is_flat(self) -> bool:
        """Whether it is seen from straight above."""
        return self.layout.points.shape[1] == 2 and not self.warped


def symmetric(*fields: Array) -> tuple[float, float]:
    """Colour limits centred on zero that hold all the fields."""
    size = max(float(np.nanmax(np.abs(field))) for field in fields) or 1.0
    return -size, size
