"""Files of arrays that lie on several ranks. Rank 0 writes them, and holds a slice at a time."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from mpi4py import MPI

import numpy as np

from fe_efa.equations.elastic import voigt_stiffness
from fe_efa.io.write.stored_results import snapshot_name, write_mesh
from fe_efa.io.write.vtk import write_sliced_vtu
from fe_efa.numerics.mesh_layout import linear_cells
from fe_efa.parallel.distributed_arrays import DistributedArray, served
from fe_efa.parallel.ranks import collective_errors
from fe_efa.results.records import Results
from fe_efa.space.discretisation import Discretisation, MeshMedium, NodalMedium
from fe_efa.space.partition import Partition, distributed_mesh
from fe_efa.support.arrays import Array
from fe_efa.support.slices import Sliceable
from fe_efa.support.stopwatch import Stopwatch
from fe_efa.wave.solver import Run


def write_from(
    comm: MPI.Comm,
    space: Discretisation,
    arrays: Mapping[str, DistributedArray],
    write: Callable[[dict[str, Sliceable]], None],
) -> None:
    """Let rank 0 of `comm` write arrays on a space, which may be whole on each rank. Collective."""
    with collective_errors(comm):
        if comm.rank == 0 or space.comm.size > 1:
            served(space.comm, arrays, write)


def _mesh_and_medium(part: Partition, medium: NodalMedium) -> dict[str, DistributedArray]:
    return distributed_mesh(part) | {
        "A": DistributedArray(part.nodes, lambda nodes: medium.at(nodes).tensor),
        "density": DistributedArray(part.nodes, medium.density_at),
    }


class SnapshotWriter:
    """An observer that writes u and the medium at some steps, into a folder for each shot."""

    def __init__(
        self, comm: MPI.Comm, steps: Sequence[int], folders: Sequence[Path], clock: Stopwatch
    ) -> None:
        """Rank 0 of `comm` writes, and the clock's stage "output" gets the time."""
        self.steps = {step: number for number, step in enumerate(steps)}
        self._comm = comm
        self._folders = folders
        self._clock = clock

    def observe(self, run: Run) -> None:
        """Write the present snapshot of every shot. Collective over `comm`."""
        with self._clock.stage("output"):
            for shot, folder in enumerate(self._folders):
                self._write(run, shot, folder / snapshot_name(self.steps[run.step]))

    def _write(self, run: Run, shot: int, path: Path) -> None:
        part = run.space.partition
        u = DistributedArray(part.nodes, run.u_of(shot).__getitem__)
        _write_vtu(self._comm, run.space, path, {"u": u} | _shown(part, run.system.medium))


def write_maps(comm: MPI.Comm, run: Run, folder: Path, shot: int = 0) -> None:
    """Write a shot's peak and rms maps, if the finished run has any. Collective over `comm`."""
    for name, values in run.maps_of(shot).items():
        data = {name: DistributedArray(run.space.partition.nodes, values.__getitem__)}
        _write_vtu(comm, run.space, folder / f"{name}.vtu", data)


def _write_vtu(
    comm: MPI.Comm, space: Discretisation, path: Path, data: dict[str, DistributedArray]
) -> None:
    part = space.partition

    def write(arrays: dict[str, Sliceable]) -> None:
        pieces = linear_cells(part.reference, part.simplex)
        shown = {name: arrays[name] for name in data}
        write_sliced_vtu(path, arrays["points"], arrays["elements"], pieces, shown)

    write_from(comm, space, distributed_mesh(part) | data, write)


def _shown(part: Partition, medium: MeshMedium) -> dict[str, DistributedArray]:
    """The arrays of the medium that go into a snapshot.

    Of an elastic stiffness only the diagonal is written, since all of it would outweigh u many
    times.
    """
    nodal = medium.nodal
    density = {"density": DistributedArray(part.nodes, nodal.density_at)}
    if medium.equation.tensor_name == "A":
        tensor = {"A": DistributedArray(part.nodes, lambda nodes: nodal.at(nodes).tensor)}
        return tensor | density if medium.equation.has_density else tensor

    def diagonal(nodes: Array) -> Array:
        return np.einsum("nii->ni", voigt_stiffness(nodal.at(nodes).tensor, is_elastic=True))

    return {"C_diagonal": DistributedArray(part.nodes, diagonal)} | density


def write_mesh_of(
    comm: MPI.Comm, space: Discretisation, medium: NodalMedium, results: Results, folder: Path
) -> None:
    """Write the mesh and the nodal medium of the results into the folder. Collective."""
    part = space.partition

    def write(arrays: dict[str, Sliceable]) -> None:
        write_mesh(folder, results, {**arrays, "reference": part.reference}, part.simplex)

    write_from(comm, space, _mesh_and_medium(part, medium), write)
