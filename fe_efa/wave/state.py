"""Named state: what a run carries from one time step to the next, and a checkpoint must keep.

The solution, each term with memory variables, and the maps offer their state by name.
`Run.state` collects all of it into the arrays that a checkpoint stores.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fe_efa.jit.storage import Storage
from fe_efa.parallel.distributed_arrays import RowNumbers
from fe_efa.space.discretisation import Discretisation, Operator
from fe_efa.support.arrays import Array

# The checkpoint's array for some names, as the stored format fixes it. States that share an array
# stand side by side in its columns. Any other state is stored under its own name.
_STORED_AS = {
    "solution": "nodal",
    "pml_x": "nodal",
    "pml_y": "nodal",
    "pml_z": "nodal",
    "pml_cells": "layer",
}


@dataclass(frozen=True)
class NamedState:
    """Access to an array with one row for each node or cell, whose rows are spread over the ranks.

    The values are those of a run without shots, in double precision. Rows have global numbers that
    do not depend on the partition, so a run can resume on another number of ranks.
    """

    owned: RowNumbers  # the global numbers of the rows that this rank saves
    needed: RowNumbers  # the global numbers of the rows that it restores, with any ghost copies
    rows: Callable[[Array], Array]  # gives the rows at some indices into `owned`; not collective
    restore: Callable[[Array], None]  # takes all the `needed` rows; collective

    @classmethod
    def at_nodes(
        cls, space: Discretisation, rows: Callable[[Array], Array], restore: Callable[[Array], None]
    ) -> "NamedState":
        """A state with one row for each node of the space."""
        return cls(space.partition.nodes, space.partition.nodes, rows, restore)

    @property
    def row_shape(self) -> tuple[int, ...]:
        """The shape of one row."""
        return self.rows(np.arange(0)).shape[1:]


def stored_arrays(states: Iterable[tuple[str, NamedState]]) -> dict[str, NamedState]:
    """The arrays of a checkpoint by their names, from pairs of a name and a state."""
    groups: dict[str, dict[str, NamedState]] = {}
    for name, state in states:
        group = groups.setdefault(_STORED_AS.get(name, name), {})
        assert name not in group, f"two states have the name {name}"
        group[name] = state
    return {name: _side_by_side(list(group.values())) for name, group in groups.items()}


def _side_by_side(parts: Sequence[NamedState]) -> NamedState:
    """One state with the columns of all the parts, whose rows must have the same numbers."""
    if len(parts) == 1:
        return parts[0]

    def rows(indices: Array) -> Array:
        return np.hstack([part.rows(indices) for part in parts])

    def restore(values: Array) -> None:
        ends = np.cumsum([part.row_shape[0] for part in parts])
        for part, columns in zip(parts, np.hsplit(values, ends[:-1])):
            part.restore(columns)

    return replace(parts[0], rows=rows, restore=restore)


def rows_of_vector(storage: Storage, vector: Array, nodes: Array) -> Array:
    """The values (nodes, components) of a vector of one shot at some of this rank's nodes."""
    return vector[storage.in_all_components(storage.places(nodes)).T, 0].astype(float)


def vector_of_rows(operator: Operator, rows: Array) -> Array:
    """A new vector for the operator, from values (nodes, components) at all of this rank's nodes.

    The vector's ghosts are filled in too. Collective.
    """
    vector = operator.storage.new(operator.dtype)
    on_nodes = operator.storage.nodes(vector)
    on_nodes[...] = rows.T.reshape(on_nodes.shape)
    return operator.halo.refreshed(vector)
