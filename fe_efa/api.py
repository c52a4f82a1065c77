"""The public functions."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike

from fe_efa.errors import InputError
from fe_efa.kernels import Kernel
from fe_efa.media.medium import Medium
from fe_efa.media.placed import PlacedMedium
from fe_efa.problem import Box, Source, Upscaling, WaveProblem, as_points
from fe_efa.results import MicroSolution, Reconstruction, Results
from fe_efa.run.accuracy.choice import Choice, Chooser
from fe_efa.run.accuracy.estimate import Outcome
from fe_efa.run.accuracy.rounds import in_rounds
from fe_efa.run.average import run_average
from fe_efa.run.gathering import GatheredNodal
from fe_efa.run.methods import upscale_placed
from fe_efa.run.points import micro_solution
from fe_efa.run.shots import run_shots
from fe_efa.run.simulation import Simulation
from fe_efa.run.unused import check_settings
from fe_efa.run.window import plan_window
from fe_efa.support.arrays import Array
from fe_efa.support.ranks import Team
from fe_efa.upscaling.field import EffectiveField, Fields


@dataclass(frozen=True, eq=False)
class Solution(Results):
    """What `solve` gives: all that `Results` has, with the nodal arrays on rank 0 only, and more.

    Those arrays stay on their ranks until rank 0 first uses them. The others need make no call for
    that, but large arrays arrive only once they are in some call of MPI, or at their exit.

    Attributes:
        u: The solution at the end: a distributed `dolfinx.fem.Function`, or with finite
            differences an array over the grid.
        field: The `EffectiveField`, a dict of them if the media are by group, or None if nothing
            was upscaled.

    Example:
        >>> problem = fe.WaveProblem(fe.Box([[0, 1]], 20), fe.Medium(1), 1, degree=4, u="sin(pi*x)")
        >>> solution = fe.solve(problem)
        >>> print(f"{solution.u.x.array.min():.3f}", solution.field)
        -1.000 None
    """

    field: Fields | None
    _nodal: GatheredNodal
    _simulation: Simulation
    _last: Array  # this rank's u at the end
    _function: Callable[[], Any]

    @property
    def u(self) -> Any:
        """The solution at the end."""
        return self._function()

    def gather(self) -> None:
        """Bring the nodal arrays to rank 0 now, and free the other ranks of them. Collective."""
        self._nodal.gather()


def solve(
    problem: WaveProblem,
    upscaling: Upscaling | None = None,
    *,
    method: str = "efa",
    backend: str = "fe",
    field: Fields | None = None,
    comm: MPI.Comm | None = None,
) -> Solution:
    """Upscale a problem's medium, and follow the wave to the end. Collective.

    Args:
        problem: What to solve.
        upscaling: The tolerance and any fixed parameters; by default `Upscaling()`.
        method: "efa" for micro simulations, "homogenized" for cell problems, or "dns" to solve
            the medium as it stands.
        backend: "fe" for finite elements, or "fd" for the paper's finite differences.
        field: An effective field of the same medium, or one for each group, to use again.
        comm: The ranks; by default those of the problem's DOLFINx mesh, or else all.

    Returns:
        The traces, the snapshots, the final solution and the effective field. Its `summary` has the
        estimated error of the wave, and whatever was chosen.

    Example:
        The effective A is 3, so the mode returns to its start after 2 / sqrt(3).

        >>> medium = fe.Medium("5 + 4*sin(2*pi*x/eps)", epsilon=1e-5)
        >>> problem = fe.WaveProblem(
        ...     fe.Box([[0, 1]], 10), medium, 2 / 3**0.5, degree=4, u="sin(pi*x)", receivers=[0.5]
        ... )
        >>> print(f"{fe.solve(problem).traces[-1, 0]:.3f}")
        1.000
    """
    team = Team(comm or getattr(problem.domain, "comm", MPI.COMM_WORLD))
    settings = upscaling or Upscaling()

    def attempt(choice: Choice, _: object) -> tuple[Simulation, Outcome, tuple[Array, Results]]:
        chosen, its_settings = choice.applied(problem, settings)
        simulation = Simulation.prepare(chosen, method, backend, its_settings, team).upscaled(field)
        outcome, results = _step_through(simulation, chosen)
        assert outcome.last is not None
        return simulation, outcome, (outcome.last, results)

    chooser = Chooser(problem, settings, method, backend, team, field)
    simulation, (last, results), verdict = in_rounds(chooser, attempt)
    results = replace(results, summary=verdict | results.summary)
    function = cache(partial(simulation.space.function, last))
    if simulation.space.comm.size > 1:  # one rank alone may ask for it, and could not make it
        function()
    fields: Fields | None = simulation.fields or None
    if isinstance(problem.medium, Medium):
        fields = simulation.fields.get("default")
    return Solution(
        **vars(results), field=fields, _simulation=simulation, _last=last, _function=function
    )


def _step_through(simulation: Simulation, problem: WaveProblem) -> tuple[Outcome, Results]:
    """The outcome of the problem, and its results. The operator is let go of on return."""
    run = simulation.start()
    wanted = set(run.snapshot_steps)
    stops = simulation.clock.timed("time stepping", run.stops(wanted))
    snapshots = [run.u for step in stops if step in wanted]
    nodal = GatheredNodal(run.space, run.system.medium.nodal, snapshots)
    results = simulation.results(run, nodal)
    outcome = Outcome(problem, run.timing, results.traces, snapshots[-1], run.system.typical_speed)
    return outcome, results


def solve_shots(
    problem: WaveProblem,
    shots: Sequence[Source],
    upscaling: Upscaling | None = None,
    *,
    method: str = "efa",
    backend: str = "fe",
    field: Fields | None = None,
    comm: MPI.Comm | None = None,
) -> tuple[Array, Array]:
    """Solve a problem once for each of many sources, with one effective field. Collective.

    The ranks share out the shots. If those are few or the box is too large to be held by each
    rank, they share the box instead. The wave's error is estimated once, on the shot with the most
    wavelengths to a receiver, and shows only as a warning.

    Args:
        problem: What all shots have in common. Its own sources act in each; no snapshots are kept.
        shots: One source for each solution: a `PointSource`, a formula or a callable f(t, x).
        upscaling: As for `solve`.
        method: As for `solve`.
        backend: As for `solve`.
        field: As for `solve`.
        comm: The ranks; by default all.

    Returns:
        The times, and the traces (shots, times, receivers), on every rank.

    Example:
        >>> line = fe.Box([[0, 1]], 20)
        >>> problem = fe.WaveProblem(line, fe.Medium(1), 0.7, degree=4, receivers=[0.5])
        >>> shots = [fe.PointSource([x], frequency=4) for x in (0.3, 0.7)]
        >>> times, traces = fe.solve_shots(problem, shots)
        >>> traces.shape == (2, len(times), 1), np.allclose(traces[0], traces[1])
        (True, True)
    """
    team = Team(comm or MPI.COMM_WORLD)
    return run_shots(problem, shots, upscaling or Upscaling(), method, backend, field, team)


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
    """Compute the effective tensor of a medium at some points. Collective.

    Args:
        medium: The fine medium.
        points: An array (n, d), or in 1D a list of numbers.
        upscaling: The tolerance and any fixed parameters; by default `Upscaling()`.
        method: "efa" for micro simulations, or "homogenized" for cell problems.
        backend: "fe" for finite elements, or "fd" for the paper's finite differences.
        bounds: The domain (d, 2), if there is one. The medium need not be valid outside it, and no
            average is made so wide that it would hide variation on its scale.
        comm: The ranks; by default all.

    Returns:
        The tensors, the densities and their errors, on every rank.

    Example:
        Layers give the harmonic mean across them, and the arithmetic mean along them.

        >>> layers = fe.Medium("5 + 4*sin(2*pi*x/eps)", epsilon=1e-5, form="divergence")
        >>> fe.upscale(layers, [[0.3, 0.4]]).A[0].round(2)
        array([[3., 0.],
               [0., 5.]])
    """
    given = np.asarray(points, dtype=object)
    dim = given.shape[1] if given.ndim == 2 else 1
    if not 1 <= dim <= 3 or not given.size:
        raise InputError("points must have the shape (n, d), with n >= 1 and d from 1 to 3")
    domain = None
    if bounds is not None:
        domain = np.array(Box(np.asarray(bounds).tolist(), 1).bounds, dtype=float)
        if len(domain) != dim:
            raise InputError(f"the points are {dim}D, but the bounds are {len(domain)}D")
    placed = PlacedMedium(medium, dim, domain)
    settings = upscaling or Upscaling()
    check_settings([placed], settings, method)
    team = Team(comm or MPI.COMM_WORLD)
    return upscale_placed(placed, as_points(points, dim, "point"), settings, method, backend, team)


def solve_micro(
    medium: Medium,
    at: ArrayLike,
    imposed: ArrayLike | None = None,
    upscaling: Upscaling | None = None,
    *,
    comm: MPI.Comm | None = None,
) -> MicroSolution:
    """Run one micro problem around a point, on a distributed DOLFINx box. Collective.

    Args:
        medium: The fine medium, with its `epsilon`.
        at: The point.
        imposed: The Hessian (d, d) of the initial data, or in divergence form their gradient (d,).
            The default is 1 in the first entry, so that the flux is that entry of the tensor.
        upscaling: The tolerance and any fixed parameters; by default `Upscaling()`.
        comm: The ranks; by default all.

    Returns:
        The averaged flux, and the micro solution that it comes from.

    Example:
        >>> medium = fe.Medium("5 + 4*sin(2*pi*x/eps)", epsilon=1e-5)
        >>> print(f"{fe.solve_micro(medium, [0.3], imposed=[[2]]).flux:.2f}")
        6.00
    """
    point = np.atleast_1d(np.asarray(at, dtype=float))
    placed = PlacedMedium(medium, len(point))
    team = Team(comm or MPI.COMM_WORLD)
    return micro_solution(placed, point, imposed, upscaling or Upscaling(), team)


def reconstruct(solution: Solution, window: ArrayLike) -> Reconstruction:
    """Recover the fine-scale gradient or Hessian at the end of a run. Collective.

    Args:
        solution: What `solve` gave for one medium, by the method "efa" or "homogenized". Its ranks
            do the work.
        window: One (low, high) pair for each axis. It is resolved, so it should span no more than
            some hundreds of periods.

    Returns:
        The fine and the coarse derivative on a grid over the window, on every rank.

    Example:
        The fine u_xx swings with 3 / A, between a third of the coarse one and three times it.

        >>> medium = fe.Medium("5 + 4*sin(2*pi*x/eps)", epsilon=1e-3)
        >>> problem = fe.WaveProblem(fe.Box([[0, 1]], 10), medium, 0.1, degree=4, u="sin(pi*x)")
        >>> found = fe.reconstruct(fe.solve(problem), [[0.5, 0.51]])
        >>> ratio = found.fine / found.coarse
        >>> print(f"{ratio.min():.1f} {ratio.max():.1f}")
        0.3 3.0
    """
    return plan_window(solution._simulation, window).reconstruct(solution._last)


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
    """Solve a problem as it stands, and average the solution in space and time. Collective.

    Args:
        problem: A problem on a `Box` that resolves its medium. The run goes on to tau / 2 past the
            last of the times, whatever `problem.end` is.
        times: The centres of the averages in time, each at least tau / 2.
        points: Their centres in space (n, d), at least eta / 2 from sides that are not periodic.
        kernel: The kernel K.
        eta: Its full width in space.
        tau: Its full width in time.
        backend: "fe" for finite elements, or "fd" for the paper's finite differences.
        comm: The ranks; by default all.

    Returns:
        (K_{tau,eta} * u)(t, x) as an array (times, points), on every rank.

    Example:
        >>> problem = fe.WaveProblem(fe.Box([[0, 1]], 20), fe.Medium(1), 1, degree=4, u="sin(pi*x)")
        >>> fe.local_average(problem, [1 / 3], [0.5], fe.Kernel(5, 3), eta=0.2, tau=0.2).round(3)
        array([[0.5]])
    """
    team = Team(comm or MPI.COMM_WORLD)
    return run_average(problem, times, points, kernel, eta, tau, backend, team)
