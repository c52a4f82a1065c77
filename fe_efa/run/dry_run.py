"""The dry run: the cost and the likely error of a run, found without running it."""

import math
import time
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from mpi4py import MPI

import numpy as np

from fe_efa.accuracy.a_priori import a_priori_error
from fe_efa.accuracy.error_summary import warn_of_error
from fe_efa.accuracy.mesh_selector import MeshSelector, predict_waves
from fe_efa.accuracy.prediction import step_overhead
from fe_efa.errors import warn
from fe_efa.io.read.case import Case
from fe_efa.io.write.stored_fields import load_field
from fe_efa.micro.backend import Backend
from fe_efa.micro.box import MicroBox
from fe_efa.micro.cost import VOXEL_BYTES, bytes_per_node
from fe_efa.micro.parameters import MicroParameters
from fe_efa.model.box import Box
from fe_efa.model.media.effective import Effective
from fe_efa.model.media.placed import PlacedMedium
from fe_efa.model.problem import WaveProblem
from fe_efa.model.settings import Upscaling
from fe_efa.parallel.ranks import TaskPool, collective_errors, pooled_memory
from fe_efa.run.folder.run_case import require_runnable
from fe_efa.run.shots import with_shots
from fe_efa.run.window import require_window
from fe_efa.simulation.backends import require_capable
from fe_efa.simulation.checks import mistakes
from fe_efa.simulation.memory import matrix_bytes, mesh_bytes
from fe_efa.simulation.simulation import Simulation
from fe_efa.support.arrays import Array, scattered
from fe_efa.support.defaults import is_given
from fe_efa.upscaling.efa import upscale_by_efa
from fe_efa.upscaling.field import EffectiveField, routes_of
from fe_efa.upscaling.homogenized import foreseen_routes
from fe_efa.upscaling.route import Route
from fe_efa.upscaling.solves import MicroSolver
from fe_efa.wave.spectrum import Band
from fe_efa.wave.stability import Timing, choose_timing
from fe_efa.wave.system import System

if TYPE_CHECKING:
    from fe_efa.micro.static.solve import Bound, StaticProblem

_MOST_NODES = 60_000  # a finer box is coarsened to so many nodes, and the figures are scaled back
_MOST_SAMPLES = 2  # more realisations of a random medium are cut to this, and scaled back too
_LIBRARY_BYTES = 200 * 2**20  # per rank
_START_UP_SECONDS = 1
_SECONDS_PER_UPDATE = {"fe": 1.5e-9, "fd": 8e-9, "dolfinx": 3e-8}
# Factors on the time of an application of the operator.
_APPLICATION_COST = 1.5  # for a large mesh, which unlike the timed one does not lie in the cache
_LAYER_COST = 1.7
_DISPERSION_COST = 3.0
_ESTIMATE_COST = 1.5  # a run with its comparison run, over the run alone
_SET_UP_APPLICATIONS = 150
_SECONDS_TO_WRITE_A_NODE = 4e-7
_STATIC_ITERATIONS = 200  # some fifty on the first grids, and the rest for finer grids


@dataclass(frozen=True)
class DryRun:
    """The predicted cost of a run. The unknowns are exact; the rest may be off severalfold."""

    unknowns: int
    steps: int
    micro_solves: int
    memory: float  # bytes, summed over the ranks
    seconds: float
    chosen: dict[str, Any]  # the automatic settings of the first attempt, by case-file key
    error: float  # the a priori estimate of the wave's relative error
    shots: int
    routes: list[str]  # by which the media would be upscaled, in words


@dataclass(frozen=True)
class _Upscaling:
    """A rough effective field for each group, and what the true fields would cost."""

    fields: dict[str, EffectiveField]
    solves: float = 0
    updates: float = 0  # of micro nodes, in all solves
    box_bytes: float = 0  # of the largest micro box


def dry_run(case: Case, method: str, backend: str, comm: MPI.Comm) -> DryRun:
    """Check the case, and estimate its cost by that method and back end on the ranks of `comm`."""
    require_runnable(case)
    require_capable(backend, case.problem, case.upscaling)
    with collective_errors(comm):
        stored = load_field(case.tables.upscaling.field) if case.tables.upscaling.field else None
    whole = with_shots(case.problem, case.shots) if case.shots else case.problem
    auto_settings = MeshSelector(
        whole, case.upscaling, method, backend, TaskPool(comm), stored
    ).first()
    problem, settings = auto_settings.applied(whole, case.upscaling)
    start = time.perf_counter()
    small, shrink = _coarsened(problem)
    common = replace(small, sources=case.problem.sources)
    if case.problem.moving and case.shots:
        common = replace(common, receivers=())
    simulation = Simulation.prepare(common, method, backend, settings, TaskPool(comm))
    if case.shots:
        mistakes.require_shots(case.problem, case.shots, simulation.inside, simulation.pool)
    simulation = replace(simulation, problem=small)
    setup_seconds = time.perf_counter() - start
    if case.tables.output.window:
        require_window(simulation, case.tables.output.window)
    if method != "dns":
        simulation = simulation.analysed()
    upscaling = _rough_upscaling(simulation)
    if stored:
        upscaling = _Upscaling(upscaling.fields)

    start = time.perf_counter()
    rough = replace(simulation, fields=upscaling.fields).analysed(upscaling.fields)
    system = replace(rough, settings=replace(settings, dispersion=False)).assemble()
    assembly_seconds = time.perf_counter() - start
    waves = predict_waves(rough)
    timing = _timing(problem, settings, system, shrink, rough.bands(problem, system))
    error = a_priori_error(replace(rough, problem=problem), waves, timing, shrink)
    warn_of_error(error, replace(rough, problem=problem), auto_settings, "may be")
    space = simulation.space
    unknowns = _box_unknowns(problem) or space.unknowns

    snapshots = len(problem.snapshot_times) or 1
    on_each_rank = _LIBRARY_BYTES + upscaling.box_bytes + 16 * timing.steps * len(problem.receivers)
    memory = _macro_bytes(problem, backend, system, unknowns) + on_each_rank * comm.size
    if memory > (room := pooled_memory(comm)):
        warn(f"this run would not fit into the {room / 2**30:.3g} GiB that its ranks have")
    applications = (
        timing.applications * (_DISPERSION_COST if settings.dispersion else 1.0)
        + _SET_UP_APPLICATIONS
    )
    shots = len(case.shots)
    applications *= shots + (_ESTIMATE_COST if problem.estimate else float(not shots))
    if shots:
        snapshots *= shots * case.keeps_snapshots
    seconds = _START_UP_SECONDS + setup_seconds + assembly_seconds
    seconds += applications * _application_seconds(problem, system) * unknowns / space.unknowns
    seconds += applications * step_overhead(problem) * _SECONDS_PER_UPDATE["fe"]
    seconds += (snapshots + 1) * unknowns * _SECONDS_TO_WRITE_A_NODE
    seconds += upscaling.updates * _SECONDS_PER_UPDATE[backend] / comm.size
    solves = round(upscaling.solves)
    seconds = comm.bcast(seconds)
    unknowns *= system.components
    routes = [] if stored else _routes(simulation, upscaling.fields)
    return DryRun(
        unknowns,
        timing.steps,
        solves,
        memory,
        seconds,
        auto_settings.values,
        error.total,
        shots,
        routes,
    )


def _routes(simulation: Simulation, rough_fields: dict[str, EffectiveField]) -> list[str]:
    """The routes by which the simulation's media would be upscaled, in words. Collective."""
    routes: set[Route] = set()
    for group, field in rough_fields.items():
        scale_split = simulation.scale_split(group)
        if simulation.method == "homogenized" and scale_split:  # rough fields are made by "efa"
            routes |= foreseen_routes(
                scale_split, simulation.settings, field.points, simulation.pool
            )
        else:
            routes.update(routes_of(field))
    return [route.value for route in Route if route in routes]


def _macro_bytes(problem: WaveProblem, backend: str, system: System, unknowns: int) -> float:
    """The macro solver's memory, with as many varying entries of A as the rough fields have.

    Collective.
    """
    space = system.space
    entries = system.medium.nodal.samples.entries.values()
    varying = space.comm.allreduce(len({id(a) for a in entries if a.size > 1}), MPI.MAX)
    size = mesh_bytes(problem, backend, unknowns, len(space.bounds), varying)
    if space.partition.simplex:
        count = system.components
        per_cell = count * len(space.partition.reference)
        size += matrix_bytes(count * unknowns, space.partition.cells.total, per_cell)
    return size


def _box_unknowns(problem: WaveProblem) -> int | None:
    """The number of nodes with unknowns on the problem's box; None on any other mesh."""
    if not problem.is_on_box:
        return None
    counts = problem.with_layer(problem.box).counts
    periodic = problem.periodic_axes(len(counts))
    return math.prod(n * problem.degree + (k not in periodic) for k, n in enumerate(counts))


def _coarsened(problem: WaveProblem) -> tuple[WaveProblem, float]:
    """The problem on a mesh that is quick to make, and how much larger its cells are."""
    unknowns = _box_unknowns(problem)
    if unknowns is None:
        return problem, 1.0
    box = problem.box
    share = min(1.0, _MOST_NODES / unknowns) ** (1 / len(box.counts))
    cells = [math.ceil(n * share) for n in box.counts]
    shrink = max(n / m for n, m in zip(box.counts, cells))
    return replace(problem, domain=Box(box.bounds, cells)), shrink


def _rough_upscaling(simulation: Simulation) -> _Upscaling:
    """Make all decisions of upscaling and count its solves, with stand-ins for the solvers."""
    total = _Upscaling({})
    if simulation.method == "dns":
        return total
    settings = simulation.settings
    if simulation.method == "homogenized":  # which reads nothing else
        settings = Upscaling(tolerance=settings.tolerance)
    samples = settings.samples or 1
    if samples > _MOST_SAMPLES:
        settings = replace(settings, samples=_MOST_SAMPLES)
    repeats = samples / (settings.samples or 1)
    backend = Backend(
        "dry run",
        _MotionlessBox,
        lambda *_: 1.0,
        high_order=simulation.backend != "fd",
        static=_plain_mean,
        always_waves=simulation.backend == "dolfinx",
    )
    for group, medium in simulation.media.items():
        points = simulation.subdomains[group].quadrature_points
        solver = MicroSolver(medium, simulation.pool, backend)
        scale_split = simulation.scale_split(group)
        with warnings.catch_warnings(action="ignore"):
            field = (
                upscale_by_efa(solver, settings, points, None, scale_split) if len(points) else None
            )
        if field:
            total = _Upscaling(
                total.fields | {group: field},
                total.solves + repeats * len(solver.cost_log),
                total.updates + repeats * sum(solver.cost_log.values()),
                max(total.box_bytes, _box_bytes(medium, field.parameters)),
            )
    return total


def _box_bytes(medium: PlacedMedium, parameters: dict[str, Any]) -> float:
    if "box_width" not in parameters:
        is_static = parameters.get("micro") == "static"
        return math.prod(parameters["cells"]) * VOXEL_BYTES if is_static else 0.0
    across = parameters["box_width"] / parameters["spacing"]
    return across ** len(medium.axes) * bytes_per_node(medium)


def _plain_mean(medium: PlacedMedium, problem: "StaticProblem") -> "Bound":
    """A stand-in for a static solve: the arithmetic mean, which is the same on any grid."""
    from fe_efa.micro.static.solve import Bound

    box = problem.box
    first = np.linalg.solve(box.matrix, box.corner)
    x = box.points(((scattered(4096, len(box.shape)) * box.shape - first) % box.shape).T)
    mean = Effective.from_samples(medium.sample(medium.embed(list(x))), x.shape[1:]).mean()
    return Bound(mean, 1.0, np.zeros((medium.dim,) * 2), _STATIC_ITERATIONS)


def _timing(
    problem: WaveProblem, settings: Upscaling, system: System, shrink: float, bands: Sequence[Band]
) -> Timing:
    """The time steps for cells that are `shrink` times smaller than the system's. Collective.

    The arithmetic mean overstates the speed, so a step that seems unstable gets only a warning. On
    chosen cells it gets none, since `choose_timing` shortens it there as in the run.
    """
    limit = system.limit / shrink
    if is_given(problem.step) and problem.step and problem.step > limit:
        warn(f"time.step = {problem.step:g} looks unstable: the limit is about {limit:.2g}")
        limit = math.inf
    needs_shorter_step = system.needs_shorter_step(problem) or settings.dispersion
    return choose_timing(
        problem, system.space.degree, limit, needs_shorter_step, bands, system.highest_order
    )


def _application_seconds(problem: WaveProblem, system: System) -> float:
    return (
        system.seconds_per_application() * _APPLICATION_COST * (_LAYER_COST if problem.layer else 1)
    )


class _MotionlessBox:
    """A `MicroModel` in which nothing moves, and which therefore costs next to nothing.

    Its flux gives the arithmetic mean of A, which varies as slowly as the homogenized tensor.
    """

    def __init__(
        self, medium: PlacedMedium, box: MicroBox, micro_parameters: MicroParameters, points: Array
    ) -> None:
        self.A = box.sample(medium)
        self.shape = box.shape
        self.axes: tuple[int, ...] = ()

    def acceleration(self, load: Array) -> Array:
        return np.broadcast_to(load, self.shape)

    def displacement(self, load: Array) -> Array:
        return np.zeros(self.shape)

    def first(self, u: Array, axis: int) -> Array:
        return np.zeros(self.shape)

    def divergence(self, flux: Array, axis: int) -> Array:
        return np.zeros(self.shape)

    def second(self, u: Array, i: int, j: int) -> Array:
        return np.zeros(self.shape)
