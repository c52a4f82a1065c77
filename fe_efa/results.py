"""What a run gives, whether it has just ended or was read back from its folder."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from fe_efa.discrete import Layout
from fe_efa.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Results:
    """Traces, and fields at the nodes `points`. After `solve`, the fields are on rank 0 only."""

    summary: dict[str, Any]
    times: Array  # (steps + 1,)
    receivers: Array  # (receivers, d)
    traces: Array  # (steps + 1, receivers)
    snapshot_times: Array
    snapshots: Sequence[Array]  # u at each of those times
    A: Array  # (nodes, d, d): the tensor that the macro solver used
    density: Array
    _layout: Layout | None
    _fine: Mapping[str, Array]  # "values" of the fine medium's A_00 on a grid over "bounds"

    @property
    def points(self) -> Array:
        """The nodes (nodes, d)."""
        return self._layout.points if self._layout else self.receivers[:0]
