"""What the computations give. Data only."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from fe_efa.discrete import Layout
from fe_efa.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Results:
    """Traces, and fields at the nodes `points`. After `solve`, the fields are on rank 0 only."""

    summary: dict[str, Any]
    times: Array
    receivers: Array
    traces: Array
    snapshot_times: Array
    snapshots: Sequence[Array]
    A: Array
    density: Array
    _layout: Layout | None
    _fine: Mapping[str, Array]

    @property
    def points(self) -> Array:
        """The nodes (nodes, d)."""
        if self._layout is None:
            return self.receivers[:0]
        return self._layout.points


def layout_of(results: Results) -> Layout:
    """The mesh of the results, on a rank that has it."""
    assert results._layout is not None
    return results._layout


def fine_view_of(results: Results) -> Mapping[str, Array]:
    """The results' "values" of the fine medium's A_00 on a grid over "bounds", if they have any."""
    return results._fine


@dataclass(frozen=True)
class MicroSolution:
    """One micro simulation, in coordinates relative to the box's centre point."""

    flux: Array
    u: Any
    average: Any
    parameters: dict[str, Any]
    layout: Layout | None
    values: dict[str, Array]


@dataclass(frozen=True)
class Reconstruction:
    """Derivatives of u on the grid whose axes are `axes`, at its `points` (n, d)."""

    axes: list[Array]
    points: Array
    fine: Array
    coarse: Array
