"""The public functions."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike

from fe_efa.accuracy.mesh_selector import MeshSelector
from fe_efa.errors import InputError
from fe_efa.model.box import Box
from fe_efa.model.media.medium import Medium
from fe_efa.model.media.placed import PlacedMedium
from fe_efa.model.problem import Source, WaveProblem
from fe_efa.model.settings import Upscaling
from fe_efa.numerics.kernels import Kernel
from fe_efa.parallel.ranks import TaskPool
from fe_efa.results.records import MicroSolution, Reconstruction, Survey
from fe_efa.run.local_average import run_average
from fe_efa.run.observers import State
from fe_efa.run.points import micro_solution
from fe_efa.run.shots import prepare_shots, survey_of, with_shots
from fe_efa.run.solution import Solution, ending_of, solution_of
from fe_efa.run.window import prepare_window
from fe_efa.simulation.backends import backend_for
from fe_efa.simulation.callables import with_callables
from fe_efa.simulation.checks.unused_keys import check_settings
from fe_efa.simulation.methods import upscale_placed
from fe_efa.support.arrays import Array, as_points
from fe_efa.support.progress import Bars
from fe_efa.upscaling.field import EffectiveField, Fields


def solve(
    problem: WaveProblem,
    upscaling: Upscaling | None = None,
    *,
    method: str = "efa",
    backend: str = "fe",
    field: Fields | None = None,
    comm: MPI.Comm | None = None,
    progress: bool = False,
    callback: Callable[[State], object] | None = None,
    energy: bool = False,
) -> Solution:
    """Upscale a problem's medium, and follow the wave to the end. Collective.

    Args:
        problem: What to solve.
        upscaling: The tolerance and any fixed parameters; by default `Upscaling()`.
        method: "efa" for micro simulations, "homogenized" for cell problems, or "dns" to solve
            the medium as it stands.
        backend: "fe" for compiled finite elements, "dolfinx" for the same elements with UFL forms
            and PETSc matrices throughout, or "fd" for the paper's finite differences. A problem
            with `terms` runs on "dolfinx".
        field: An effective field of the same medium, or one for each group, to use again.
        comm: The ranks; by default those of the problem's DOLFINx mesh, or else all.
        progress: Whether to show bars on standard error.
        callback: A function that is called with a `State` on every rank, at the start and after
            each step. If the mesh is chosen, the run that is kept is made once more with the
            callback. It may change the DOLFINx constants and functions in sources, boundary values
            and terms: what they hold when it returns are the data at `state.time`.
        energy: Whether to keep the wave's energy at every step, which makes a step a few times
            as dear.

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
    problem = with_callables(problem)
    with _task_pool(comm or getattr(problem.domain, "comm", None), progress) as pool:
        selector = _selector(problem, upscaling, method, backend, pool, field)
        return solution_of(selector, callback, energy)


def _selector(
    problem: WaveProblem,
    upscaling: Upscaling | None,
    method: str,
    backend: str,
    pool: TaskPool,
    field: Fields | None,
) -> MeshSelector:
    backend = backend_for(problem, backend)
    return MeshSelector(problem, upscaling or Upscaling(), method, backend, pool, field)


@contextmanager
def _task_pool(comm: MPI.Comm | None, progress: bool) -> Iterator[TaskPool]:
    """A task pool on the ranks of `comm`, by default all. Rank 0 may show progress bars."""
    comm = comm or MPI.COMM_WORLD
    with closing(Bars(progress and comm.rank == 0)) as bars:
        yield TaskPool(comm, bars)


def solve_shots(
    problem: WaveProblem,
    shots: Sequence[Source],
    upscaling: Upscaling | None = None,
    *,
    method: str = "efa",
    backend: str = "fe",
    field: Fields | None = None,
    comm: MPI.Comm | None = None,
    progress: bool = False,
) -> tuple[Array, Array]:
    """Solve a problem once for each of many sources, with one effective field. Collective.

    This does the work of `solve_survey`, but returns only the times and the traces.

    Args:
        problem: What all shots have in common. Its own sources act in each; no snapshots are kept.
        shots: One source for each solution: a `PointSource`, a formula or a callable f(t, x).
        upscaling: As for `solve`.
        method: As for `solve`.
        backend: As for `solve`.
        field: As for `solve`.
        comm: The ranks; by default all.
        progress: As for `solve`.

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
    problem = with_callables(problem)
    with _task_pool(comm, progress) as pool:
        every = with_shots(problem, with_callables(list(shots)))
        selector = _selector(every, upscaling, method, backend, pool, field)
        traces = prepare_shots(selector, problem)[0].traces()
    return np.linspace(0.0, problem.end, traces.shape[1]), traces


def solve_survey(
    problem: WaveProblem,
    shots: Sequence[Source],
    upscaling: Upscaling | None = None,
    *,
    method: str = "efa",
    backend: str = "fe",
    field: Fields | None = None,
    comm: MPI.Comm | None = None,
    progress: bool = False,
) -> Survey:
    """Solve a problem once for each of many sources, and keep each shot's results.

    The ranks share out the shots. If the shots are few or the box is too large to be held by each
    rank, they share the box instead. The mesh is chosen and the wave's error is estimated first, on
    the shot with the most wavelengths to a receiver. Collective.

    Args:
        problem: What all shots have in common. Its own sources act in each, and its receivers may
            be `moving`. No snapshots or maps are kept.
        shots: One source for each shot: a `PointSource`, a `Transducer`, a formula or a callable.
        upscaling: As for `solve`.
        method: As for `solve`.
        backend: As for `solve`.
        field: As for `solve`.
        comm: The ranks; by default all.
        progress: As for `solve`.

    Returns:
        The traces and the places of all shots, on every rank, for `draw` and `write_segy` too.

    Example:
        >>> problem = fe.WaveProblem(fe.Box([[0, 1]]), fe.Medium(1), 0.7, receivers=[0.5])
        >>> shots = [fe.PointSource([x], frequency=4) for x in (0.3, 0.7)]
        >>> survey = fe.solve_survey(problem, shots)
        >>> survey.sources.ravel(), np.allclose(survey[0].traces, survey[1].traces)
        (array([0.3, 0.7]), True)
    """
    problem = with_callables(problem)
    with _task_pool(comm, progress) as pool:
        every = with_shots(problem, with_callables(list(shots)))
        selector = _selector(every, upscaling, method, backend, pool, field)
        return survey_of(*prepare_shots(selector, problem))


def upscale(
    medium: Medium,
    points: ArrayLike,
    upscaling: Upscaling | None = None,
    *,
    method: str = "efa",
    backend: str = "fe",
    bounds: ArrayLike | None = None,
    comm: MPI.Comm | None = None,
    progress: bool = False,
) -> EffectiveField:
    """Compute the effective tensor of a medium at some points. Collective.

    Args:
        medium: The fine medium.
        points: An array (n, d), or in 1D a list of numbers.
        upscaling: The tolerance and any fixed parameters; by default `Upscaling()`.
        method: "efa" for micro simulations, or "homogenized" for cell problems.
        backend: As for `solve`.
        bounds: The domain (d, 2), if there is one. The medium need not be valid outside it, and no
            average is made so wide that it would hide variation on its scale.
        comm: The ranks; by default all.
        progress: As for `solve`.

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
    placed = PlacedMedium(with_callables(medium), dim, domain)
    settings = upscaling or Upscaling()
    check_settings([placed], settings, method)
    x = as_points(points, dim, "point")
    with _task_pool(comm, progress) as pool:
        return upscale_placed(placed, x, settings, method, backend, pool)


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
    placed = PlacedMedium(with_callables(medium), len(point))
    pool = TaskPool(comm or MPI.COMM_WORLD)
    return micro_solution(placed, point, imposed, upscaling or Upscaling(), pool)


def reconstruct(solution: Solution, window: ArrayLike) -> Reconstruction:
    """Recover the fine-scale gradient or Hessian at the end of a run. Collective.

    Args:
        solution: What `solve` gave for one medium, by the method "efa" or "homogenized". Its ranks
            do the work.
        window: One (low, high) pair for each axis. The fine structure is resolved there, so the
            window should span no more than some hundreds of periods.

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
    ending = ending_of(solution)
    return prepare_window(ending.simulation, window).reconstruct(ending.values["u"])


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
        points: The centres in space (n, d), at least eta / 2 from sides that are not periodic.
        kernel: The kernel K.
        eta: The kernel's full width in space.
        tau: The kernel's full width in time.
        backend: As for `solve`.
        comm: The ranks; by default all.

    Returns:
        (K_{tau,eta} * u)(t, x) as an array (times, points), on every rank.

    Example:
        >>> problem = fe.WaveProblem(fe.Box([[0, 1]], 20), fe.Medium(1), 1, degree=4, u="sin(pi*x)")
        >>> fe.local_average(problem, [1 / 3], [0.5], fe.Kernel(5, 3), eta=0.2, tau=0.2).round(3)
        array([[0.5]])
    """
    pool = TaskPool(comm or MPI.COMM_WORLD)
    backend = backend_for(problem, backend)
    return run_average(with_callables(problem), times, points, kernel, eta, tau, backend, pool)
