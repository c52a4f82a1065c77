"""The nodal arrays of a run in Python, which stay on their ranks until rank 0 needs them."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from fe_efa.model.media.effective import Effective
from fe_efa.numerics.mesh_layout import Layout
from fe_efa.parallel.remote_memory import RemoteMemory
from fe_efa.space.discretisation import Discretisation, NodalMedium
from fe_efa.space.partition import Partition, joined_layout
from fe_efa.support.arrays import Array

_PARTITION = 0
_MEDIUM = 1
_FIRST_ARRAY = 2


class GatheredNodal:
    """`Nodal` arrays that stay on their ranks until rank 0 reads them. Creation is collective."""

    def __init__(
        self,
        space: Discretisation,
        medium: NodalMedium,
        snapshots: list[Array],
        named: Mapping[str, Array],
    ) -> None:
        """Take over `snapshots` and empty that list, so that they are never held twice."""
        things = [space.partition, medium, *snapshots, *named.values()]
        self._size = space.size if space.comm.rank == 0 else 0
        self._matrix_size = medium.samples.size
        self._shapes = [(self._size, *u.shape[1:]) for u in (*snapshots, *named.values())]
        self._snapshots = len(snapshots)
        self._names = list(named)
        snapshots.clear()
        self._remote_memory = RemoteMemory(space.comm, things)

    @cached_property
    def _partitions(self) -> list[Partition]:
        return self._remote_memory.fetch(_PARTITION)

    @cached_property
    def layout(self) -> Layout | None:
        return joined_layout(self._partitions) if self._partitions else None

    @cached_property
    def snapshots(self) -> list[Array]:
        return list(map(self._whole, range(self._snapshots)))

    @cached_property
    def named(self) -> dict[str, Array]:
        return {name: self._whole(k) for k, name in enumerate(self._names, self._snapshots)}

    def _whole(self, index: int) -> Array:
        """Assemble one nodal array from all ranks.

        The index counts snapshots, then named arrays.
        """
        whole = np.empty(self._shapes[index])
        for partition, values in zip(
            self._partitions, self._remote_memory.fetch(_FIRST_ARRAY + index)
        ):
            whole[partition.nodes.mine] = values
        return whole

    @cached_property
    def medium(self) -> Effective:
        tensor = np.empty((self._size, self._matrix_size, self._matrix_size))
        density = np.empty(self._size)
        for partition, medium in zip(self._partitions, self._remote_memory.fetch(_MEDIUM)):
            values = medium.at(np.arange(len(partition.nodes.mine)))
            tensor[partition.nodes.mine] = values.tensor
            density[partition.nodes.mine] = values.density
        return Effective(tensor, density)

    def gather(self) -> None:
        """Fetch all arrays to rank 0 now, and free their memory on the others. Collective."""
        for name in ("layout", "snapshots", "medium", "named"):
            getattr(self, name)
        self._remote_memory.close()
