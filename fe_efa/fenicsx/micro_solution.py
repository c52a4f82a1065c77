"""One micro problem on a distributed box, with all that a user may want to look at."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np

from fe_efa.fenicsx.micro import PeriodicBox, periodic_mesh
from fe_efa.micro.box import MicroBox
from fe_efa.micro.parameters import MicroGrid, MicroParameters
from fe_efa.model.media.placed import PlacedMedium
from fe_efa.numerics.newmark import time_average
from fe_efa.results.records import MicroSolution
from fe_efa.space.discretisation import gather
from fe_efa.space.partition import gathered_layout
from fe_efa.support.arrays import Array

_MOST_IN_HISTORY = 200  # times at which the flux is kept


def solve_box(
    medium: PlacedMedium,
    micro_parameters: MicroParameters,
    point: Array,
    imposed: Array,
    comm: MPI.Comm,
) -> MicroSolution:
    """Solve the micro problem (2.3) around the point, and average its flux as in (2.4).

    It starts at rest from the polynomial û whose derivative is `imposed`. Coordinates on the mesh
    are relative to the point. Collective over `comm`.
    """
    medium, micro_parameters = _along_all_axes(medium, micro_parameters)
    equation = medium.equation
    box = MicroBox.around(micro_parameters, point[None])
    model = PeriodicBox(medium, box, micro_parameters, periodic_mesh(box, box.lower - point, comm))
    space = model.on.space
    imposed_strain = equation.as_strain(imposed)
    load = np.zeros(len(space.x))
    for k, entry in enumerate(imposed_strain):
        if (unit_load := equation.load(model.A, k, model)) is not None:
            load += entry * unit_load

    def kernel_flux(w: Array) -> Array:
        strain = equation.strain(w, model, medium.dim)
        whole = [strain[m] + entry for m, entry in enumerate(imposed_strain)]
        return np.array([model.kernel_average(f, point) for f in equation.flux(model.A, whole)])

    history: dict[float, float] = {}  # of the last burst
    every = len(model.weights) // _MOST_IN_HISTORY + 1

    def acceleration(t: float, w: Array) -> Array:
        if round(t / model.dt) % every == 0:
            history[t] = kernel_flux(w)[0]
        return model.free * (model.L(w) + load)

    average = np.zeros_like(load)
    for _ in range(micro_parameters.average_repeats):
        average, last = time_average(acceleration, average, model.dt, model.weights)

    start = equation.polynomial(imposed, space.partition.points(np.arange(len(load))))
    A11 = model.A[0, 0]
    shown = {
        "A11": space.nodal(A11) if equation.A_in_cells else A11,
        "u": start + last,
        "u_tt": model.free * (model.L(last) + load),
        "response": last,
        "corrector": average,
    }
    return MicroSolution(
        # The flux has one index fewer than A and the imposed derivative together.
        flux=kernel_flux(average).reshape(imposed.shape[: 2 - imposed.ndim])[()],
        u=space.function(start + last),
        average=space.function(start + average),
        parameters=micro_parameters.describe(),
        layout=gathered_layout(comm, space.partition),
        values={name: gather(space, values) for name, values in shown.items()},
        history=np.array(list(history.items())),
    )


def _along_all_axes(
    medium: PlacedMedium, micro_parameters: MicroParameters
) -> tuple[PlacedMedium, MicroParameters]:
    """The medium and the micro parameters with the axes put back along which nothing varies."""

    def filled[T](values: tuple[T, ...], filler: T) -> tuple[T, ...]:
        given = dict(zip(medium.axes, values))
        return tuple(given.get(axis, filler) for axis in range(medium.dim))

    grid = micro_parameters.grid
    full = MicroGrid(
        size=filled(grid.size, max(grid.size)),
        degree=grid.degree,
        origin=grid.origin and filled(grid.origin, 0.0),
        integrate=grid.integrate,
        pixels=grid.pixels and filled(grid.pixels, 1),
        tile=grid.tile and filled(grid.tile, 3),
    )
    return replace(medium, all_axes=True), replace(micro_parameters, grid=full)
