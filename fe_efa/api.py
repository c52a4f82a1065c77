"""The public functions. All are collective over `comm`, which defaults to all ranks."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike

from fe_efa.discrete import gather
from fe_efa.errors import InputError, require_choice, require_positive
from fe_efa.kernels import Kernel
from fe_efa.media.medium import Medium, Scalar
from fe_efa.media.placed import PlacedMedium
from fe_efa.micro.reconstruction import Window
from fe_efa.problem import Box, PointSource, Upscaling, WaveProblem, as_points
from fe_efa.reference.average import box_averages, require_room, time_averages
from fe_efa.results import MicroSolution, Reconstruction, Results
from fe_efa.run import methods
from fe_efa.run.shots import shoot
from fe_efa.run.simulation import Simulation
from fe_efa.support.arrays import Array
from fe_efa.support.ranks import Team, on_root, together
from fe_efa.upscaling.efa import as_it_stands, plan_at
from fe_efa.upscaling.field import EffectiveField
from fe_efa.upscaling.solves import MicroSolver
from fe_efa.wave.solver import System

Fields = EffectiveField | Mapping[str, EffectiveField]


@dataclass(frozen=True, eq=False)
class Solution(Results):
    """The results of `solve`.

    `u` is the solution at the end: a `dolfinx.fem.Function`, or with finite differences an array
    over the grid. `field` is the effective field (by group, if the media are), or None.
    """

    u: Any
    field: Fields | None
    _simulation: Simulation
    _nodal: Array


def solve(
    problem: WaveProblem,
    upscaling: Upscaling | None = None,
    *,
    method: str = "efa",
    backend: str = "fe",
    field: Fields | None = None,
    comm: MPI.Comm | None = None,
) -> Solution:
    """Solve a problem by the method "efa", "dns" or "homogenized", with back end "fe" or "fd".

    `field` is an effective field of the same medium from an earlier run, to be used again.
    """
    simulation = Simulation(
        problem, method, backend, upscaling or Upscaling(), _team(comm, problem)
    )
    simulation.upscale(field)
    run, space = simulation.start(), simulation.space
    with simulation.stage("time stepping"):
        wanted = set(run.snapshot_steps)
        snapshots = [gather(space, run.u) for step in run if step in wanted]
    fields = (
        simulation.fields.get("default")
        if isinstance(problem.medium, Medium)
        else simulation.fields or None
    )
    results = vars(simulation.results(run, snapshots))
    return Solution(
        **results,
        u=space.function(run.u),
        field=fields,
        _simulation=simulation,
        _nodal=run.u,
    )


def solve_shots(
    problem: WaveProblem,
    shots: Sequence[Scalar | PointSource],
    upscaling: Upscaling | None = None,
    *,
    method: str = "efa",
    backend: str = "fe",
    field: Fields | None = None,
    comm: MPI.Comm | None = None,
) -> tuple[Array, Array]:
    """Solve the problem once for each source: the times, and traces (shots, times, receivers).

    The effective field and the operator are computed once. Each rank holds the whole mesh and
    takes its share of the shots.
    """
    team = Team(comm or MPI.COMM_WORLD)
    if not len(shots):
        raise InputError("there are no shots to solve for")
    with together(team.comm):
        simulation = Simulation(
            replace(problem, sources=[*problem.sources, *shots]),
            method,
            backend,
            upscaling or Upscaling(),
            Team(MPI.COMM_SELF),
        )
    simulation.team = team
    simulation.upscale(field)
    problem = replace(problem, sources=[simulation.felt(source) for source in problem.sources])
    shots = [simulation.felt(source) for source in shots]
    with together(team.comm):
        system = System.assemble(problem, simulation.space, simulation.coefficients)
        steps = system.choose_steps(problem, shots)
    return np.linspace(0.0, problem.end, steps + 1), shoot(problem, system, steps, shots, team)


def upscale(
    medium: Medium,
    points: ArrayLike,
    upscaling: Upscaling | None = None,
    *,
    method: str = "efa",
    backend: str = "fe",
    bounds: ArrayLike | None = None,
    comm: MPI.Comm | None = None,
) -> EffectiveField:
    """The effective tensor at the points (n, d), by the method "efa" or "homogenized".

    `bounds` (d, 2) is the domain, if there is one: the medium need not be valid outside it, and
    no average is made so wide that it would hide variation on the domain's scale.
    """
    x = np.asarray(points, dtype=object)
    dim = x.shape[1] if x.ndim == 2 else 1
    if not 1 <= dim <= 3 or not x.size:
        raise InputError("points must have the shape (n, d), with n >= 1 and d from 1 to 3")
    limits = (
        None
        if bounds is None
        else np.array(Box(np.asarray(bounds).tolist(), 1).bounds, dtype=float)
    )
    if limits is not None and len(limits) != dim:
        raise InputError(f"the points are {dim}D, but the bounds are {len(limits)}D")
    placed = PlacedMedium(medium, dim, limits)
    return upscale_placed(
        placed,
        as_points(points, dim, "point"),
        upscaling or Upscaling(),
        method,
        backend,
        _team(comm),
    )


def upscale_placed(
    medium: PlacedMedium, points: Array, settings: Upscaling, method: str, backend: str, team: Team
) -> EffectiveField:
    """`upscale` for a medium that has been placed in its domain."""
    require_choice("the method", method, ("efa", "homogenized"))
    methods.require_fit([medium], settings, method)
    on_root(team.comm, medium.check_pixels)
    field = methods.effective_field(
        medium, points, method, methods.micro_backend(backend), settings, team
    )
    return field or on_root(team.comm, lambda: as_it_stands(medium, points))


def solve_micro(
    medium: Medium,
    at: ArrayLike,
    imposed: ArrayLike | None = None,
    upscaling: Upscaling | None = None,
    *,
    comm: MPI.Comm | None = None,
) -> MicroSolution:
    """Run one micro problem around a point, on a distributed DOLFINx box.

    `imposed` is the Hessian (d, d) of the initial data, or in divergence form its gradient (d,).
    The default is 1 in the first entry, so that the flux is that entry of the effective tensor.
    """
    from fe_efa.micro.assembled import solve_box

    point, team = np.atleast_1d(np.asarray(at, dtype=float)), _team(comm)
    placed = PlacedMedium(medium, len(point))
    shape = placed.equation.derivative_shape(len(point))
    data = (
        np.eye(1, int(np.prod(shape))).reshape(shape)
        if imposed is None
        else np.asarray(imposed, dtype=float)
    )
    if data.shape != shape:
        raise InputError(f"the imposed data must have the shape {shape}, not {data.shape}")
    plan = plan_at(
        MicroSolver(placed, team, methods.micro_backend("fe")),
        upscaling or Upscaling(),
        point[None],
    )
    return solve_box(placed, plan, point, data, team.comm)


def reconstruct(solution: Solution, window: ArrayLike) -> Reconstruction:
    """The fine-scale gradient or Hessian at the end of a run, in a window (d, 2) of its domain."""
    return reconstruct_run(solution._simulation, solution._nodal, window)


def reconstruct_run(simulation: Simulation, u: Array, window: ArrayLike) -> Reconstruction:
    """`reconstruct` for nodal values."""
    space, corners = simulation.space, check_window(simulation, window)
    medium = simulation.media["default"]
    solver = MicroSolver(medium, simulation.team, methods.micro_backend(simulation.backend))
    pilots = np.array([corners.mean(axis=1), *corners.T])
    return Window.prepare(
        medium, solver.backend, plan_at(solver, simulation.settings, pilots), space, corners
    ).reconstruct(u)


def check_window(simulation: Simulation, window: ArrayLike) -> Array:
    """The window as an array (d, 2), if a reconstruction in it is possible."""
    dim = len(simulation.space.bounds)
    corners = as_points(window, 2, "side of the window")
    if len(corners) != dim or (corners[:, 0] >= corners[:, 1]).any():
        raise InputError(f"a window needs one rising [low, high] pair for each of the {dim} axes")
    if simulation.method == "dns" or list(simulation.media) != ["default"]:
        raise InputError("a reconstruction needs one medium, and the method 'efa' or 'homogenized'")
    simulation.space.probe(corners.T, "window corner")
    return corners


def local_average(
    problem: WaveProblem,
    times: Sequence[float],
    points: ArrayLike,
    kernel: Kernel,
    eta: float,
    tau: float,
    *,
    backend: str = "fe",
    comm: MPI.Comm | None = None,
) -> Array:
    """(K_{tau,eta} * u)(t, x) of the resolved solution on a box, as an array (times, points).

    The run goes on to tau / 2 past the last time, whatever `problem.end` is.
    """
    require_positive("eta", eta)
    require_positive("tau", tau)
    box = problem.domain
    if not isinstance(box, Box) or not len(times) or min(times) < tau / 2:
        raise InputError("a local average needs a Box, and times of at least tau / 2")
    x, team = as_points(points, len(box.bounds), "point"), _team(comm)
    require_room(box, problem.periodic_axes(len(box.bounds)), eta, x)
    simulation = Simulation(
        replace(problem, end=max(times) + tau / 2, snapshots=0), "dns", backend, Upscaling(), team
    )
    simulation.upscale()
    run, space = simulation.start(), simulation.space
    fields = gather(space, time_averages((run.u for _ in run), run.times, kernel, tau, times).T).T
    box = Box(box.bounds, [n * problem.degree // space.degree for n in box.counts])
    degree, nodes = space.degree, space.layout.points if space.layout else x
    return on_root(team.comm, lambda: box_averages(fields, nodes, box, degree, kernel, eta, x))


def _team(comm: MPI.Comm | None, problem: WaveProblem | None = None) -> Team:
    """The given ranks; otherwise those of the user's own mesh, or all."""
    return Team(comm or getattr(problem and problem.domain, "comm", MPI.COMM_WORLD))
