"""A resolved run, averaged in space and time as it goes."""

from collections.abc import Sequence
from dataclasses import replace

from numpy.typing import ArrayLike

from fe_efa.errors import InputError, require_positive
from fe_efa.model.box import Box
from fe_efa.model.problem import WaveProblem
from fe_efa.model.settings import Upscaling
from fe_efa.numerics.kernels import Kernel
from fe_efa.parallel.distributed_arrays import gathered
from fe_efa.parallel.ranks import TaskPool, on_root
from fe_efa.run.space_time_average import TimeAverages, box_averages, require_room
from fe_efa.simulation.driver import drive
from fe_efa.simulation.simulation import Simulation
from fe_efa.space.discretisation import gather
from fe_efa.space.partition import distributed_mesh
from fe_efa.support.arrays import Array, as_points


def run_average(
    problem: WaveProblem,
    times: Sequence[float],
    points: ArrayLike,
    kernel: Kernel,
    eta: float,
    tau: float,
    backend: str,
    pool: TaskPool,
) -> Array:
    """The work of `fe_efa.local_average`, on the ranks of a task pool. Collective."""
    require_positive("eta", eta)
    require_positive("tau", tau)
    if not problem.is_on_box or not len(times) or min(times) < tau / 2:
        raise InputError("a local average needs a Box, and times of at least tau / 2")
    if problem.layer_is_outside:
        raise InputError("a local average needs a layer that lies inside its Box")
    box = problem.box
    x = as_points(points, len(box.bounds), "point")
    require_room(box, problem.periodic_axes(len(box.bounds)), eta, x)
    longer = replace(problem, end=max(times) + tau / 2, snapshots=0)
    run = Simulation.prepare(longer, "dns", backend, Upscaling(), pool).upscaled().start()
    space = run.space
    in_time = TimeAverages(run, kernel, tau, times)
    drive(run, [in_time])
    fields = gather(space, in_time.values.T).T
    nodes = gathered(space.comm, distributed_mesh(space.partition)["points"])
    cells = Box(box.bounds, [n * problem.degree // space.degree for n in box.counts])

    def in_space() -> Array:
        return box_averages(fields, nodes, cells, space.degree, kernel, eta, x)

    return on_root(pool.comm, in_space)
