"""The comparison run: a second run of a problem on another mesh, to estimate the first's error.

Its mesh is finer where that costs next to nothing, and otherwise coarser. Its cell faces lie on
every interface on which the first mesh has faces. Where no such cells exist, and on an unstructured
mesh, the element degree is changed instead.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from fe_efa.accuracy.flat_interfaces import NO_INTERFACES, FlatInterfaces, find_interfaces
from fe_efa.accuracy.prediction import step_cost, step_overhead
from fe_efa.analysis.interface_locator import interface_locator_of
from fe_efa.analysis.symbolic.split import SymbolicSplit
from fe_efa.model.box import Box
from fe_efa.model.problem import WaveProblem
from fe_efa.model.settings import Upscaling
from fe_efa.parallel.ranks import TaskPool, on_root
from fe_efa.simulation.medium_analysis import MediumAnalysis
from fe_efa.simulation.methods import allowing_voids
from fe_efa.simulation.simulation import Simulation
from fe_efa.support import limits
from fe_efa.support.arrays import Array
from fe_efa.upscaling.field import EffectiveField, cells_of, is_sample, share_guessed
from fe_efa.wave.solver import Run
from fe_efa.wave.stability import Timing

_FREE_WORK = 2e8  # node updates, which take less time than a start-up
_SET_UP_APPLICATIONS = 200  # of the operator, that cost as much as setting up a run
_FINEST = {1: 4.0, 2: 2.0, 3: 2.0}  # the most refinement along an axis, by the dimension
_LEAST_FINER = 1.2
_COARSER = (0.8, 0.5)  # the usual and the least share of the cells that a coarser mesh has
_TRIED = 400  # cell counts that are tried along an axis
_PER_DEGREE = 3.5  # the factor by which an error usually falls from one degree to the next
_HIGHEST_ORDER = 7  # of convergence in the cell size, that errors of some per cent show
_BAND_ORDER = 1  # the order with max_frequency, where the omitted correctors dominate
BAND_POWER = 0.7  # max_frequency rises with this power of the number of cells


@dataclass(frozen=True)
class ComparisonRun:
    """The mesh of a comparison run, and how it relates to the mesh of the first run."""

    domain: object
    degree: int
    finer: float  # the resolution of the comparison run, over that of the first run
    gain: float  # the expected error of the first run, over that of the comparison run

    def error(self, difference: float) -> float:
        """Richardson's estimate of the first run's error, from the difference between the runs."""
        return difference / abs(1 - 1 / self.gain)


def choose_comparison_run(simulation: Simulation, timing: Timing) -> ComparisonRun:
    """Choose the comparison run for a simulation that has run with this timing. Collective."""
    problem = simulation.problem
    space = simulation.space
    dim = len(space.bounds)
    applications = timing.applications + _SET_UP_APPLICATIONS
    work = space.size * applications * step_cost(problem, simulation.settings, simulation.backend)
    affordable = min((_FREE_WORK / work) ** (1 / (dim + 1)), _FINEST[dim])
    if overhead := timing.applications * step_overhead(problem):
        affordable = min(affordable, _FREE_WORK / overhead)
    if dim > 1 and _upscales_node_by_node(simulation):
        affordable = 1.0
    if problem.is_on_box:
        comparison, follows = _with_other_cells(simulation, problem.box, affordable)
        if comparison.gain != 1 and (follows or space.degree == 1):
            return comparison
    return _with_other_degree(simulation, affordable)


def _upscales_node_by_node(simulation: Simulation) -> bool:
    """Whether the cost of upscaling grows with the number of nodes of the mesh."""
    return any(
        field.max_frequency or (cells_of(field) and not _is_formula(simulation, group))
        for group, field in simulation.fields.items()
    )


def _is_formula(simulation: Simulation, group: str) -> bool:
    return isinstance(simulation.scale_split(group), SymbolicSplit)


def _with_other_cells(
    simulation: Simulation, box: Box, affordable: float
) -> tuple[ComparisonRun, bool]:
    """The best comparison run with other cell counts, and whether it keeps the interfaces.

    `affordable` is the factor by which the cells along each axis may be multiplied.
    """
    per_cell = simulation.problem.degree // simulation.space.degree  # finite-difference intervals
    counts = []
    follows = True
    for cells, interfaces in zip(box.counts, _interfaces(simulation)):
        count = cells * per_cell
        followed = interfaces.followed_by(count)
        counts.append(followed.best(_other_counts(count, affordable)))
        follows &= not followed.missed(counts[-1]).any()
    ratios = np.divide(counts, box.counts) / per_cell
    finer = float(np.exp(np.log(ratios[ratios != 1]).mean())) if (ratios != 1).any() else 1.0
    order = min(simulation.space.degree + 1, _HIGHEST_ORDER)
    if finer > 1 and simulation.max_frequency:
        order = min(order, _BAND_ORDER)
    return ComparisonRun(
        Box(box.bounds, counts), simulation.space.degree, finer, finer**order
    ), follows


def _other_counts(count: int, affordable: float) -> Array:
    """The cell counts along an axis that a comparison run could have for `count`, best first."""
    if affordable >= _LEAST_FINER:
        # Start one above a multiple, so that the meshes share no nodes at which data may alias.
        highest = max(math.floor(affordable * count), count + 1) + 1
        return np.arange(highest, max(math.ceil(_LEAST_FINER * count), count + 1) - 1, -1)[:_TRIED]
    usual, least = (max(math.floor(share * count), 1) for share in _COARSER)
    return np.arange(usual, least - 1, -1)[:_TRIED]


def _interfaces(simulation: Simulation) -> list[FlatInterfaces]:
    [(group, medium)] = simulation.media.items()
    bounds = simulation.inside.bounds
    if simulation.cut_cells and (scale_split := simulation.scale_split(group)):
        return on_root(simulation.pool.comm, lambda: find_interfaces(scale_split.locator, bounds))
    if (
        medium.can_jump
        and (simulation.cut_cells or simulation.method == "dns")
        and not medium.grids
    ):
        quadrature_points = simulation.subdomains[group].quadrature_points
        return on_root(
            simulation.pool.comm,
            lambda: find_interfaces(interface_locator_of(medium, quadrature_points), bounds),
        )
    return [NO_INTERFACES] * len(bounds)


def highest_degree(simulation: Simulation) -> int:
    """The highest element degree that the simulation's type of cell supports."""
    if simulation.space.partition.simplex:
        return limits.SIMPLEX_DEGREE[len(simulation.space.bounds)]
    return limits.DEGREE


def _with_other_degree(simulation: Simulation, affordable: float) -> ComparisonRun:
    problem = simulation.problem
    degree = problem.degree
    # Steps shorten faster than the nodes come closer.
    other = min(math.floor(degree * affordable**0.8), degree + 2, highest_degree(simulation))
    if other <= degree:
        other = degree - 1 or 2
    return ComparisonRun(problem.domain, other, other / degree, _PER_DEGREE ** (other - degree))


def start_comparison_run(
    simulation: Simulation, problem: WaveProblem, comparison: ComparisonRun, timing: Timing
) -> Run:
    """Set up the comparison run of `problem`, after a first run with this timing. Collective."""
    other = replace(
        problem,
        domain=comparison.domain,  # type: ignore[arg-type]
        degree=comparison.degree,
        step=None,
        snapshots=0,
    )
    if comparison.finer > 1:  # whose rounding would be larger than the first run's
        other = replace(other, precision="double")
    pool = simulation.pool
    on_mesh = TaskPool(simulation.space.comm)
    method, analysis = _method_and_analysis(simulation)
    settings = _settings(simulation, comparison.finer)
    prepared = Simulation.prepare(other, method, simulation.backend, settings, on_mesh)
    prepared = replace(prepared, pool=pool).reusing(analysis)
    stored = {
        g: f for g, f in simulation.fields.items() if _is_reusable(f, g, simulation, prepared)
    }
    upscaled = replace(prepared.upscaled(stored or None), pool=on_mesh)
    effective = upscaled.effective_problem()
    system = upscaled.assemble()
    longest = system.choose_timing(replace(effective, tolerance=0.99))
    steps = math.ceil(comparison.finer * timing.applications * 2 / longest.order)
    return system.start(effective, replace(longest, steps=max(longest.steps, steps)))


def _method_and_analysis(simulation: Simulation) -> tuple[str, MediumAnalysis | None]:
    """The method of the comparison run, and any analysis of the media that it may reuse.

    A run by "dns" of formulas without fine structure is compared with one by "efa", which also
    sees the thin layers that lie between the nodes. Collective.
    """
    if simulation.method != "dns":
        return simulation.method, simulation.analysis
    analysis = MediumAnalysis.empty(Upscaling(), "efa")
    for group, medium in simulation.media.items():
        points = simulation.subdomains[group].quadrature_points
        if medium.fields or medium.epsilon or medium.terms.calls or not len(points):
            return "dns", None
        as_upscaled = allowing_voids(medium, Upscaling(), "efa", simulation.backend)
        analysis = analysis.with_scale_split(as_upscaled, points, simulation.pool)
        if analysis.scale_splits[group].length:
            return "dns", None
    return "efa", analysis


def _settings(simulation: Simulation, finer: float) -> Upscaling:
    """The upscaling settings of a comparison run whose mesh is `finer` times as fine.

    max_frequency follows the mesh. Fixed averaging widths are dropped for the homogenized limit,
    which is cheaper.
    """
    settings = simulation.settings
    if simulation.method == "dns":
        return Upscaling()
    if simulation.max_frequency:
        band = simulation.max_frequency * min(finer, finer**BAND_POWER)
        return replace(settings, max_frequency=band, eta=None, tau=None, box_width=None)
    if settings.fixes_average and not settings.samples:
        tolerance = min(settings.tolerance, Upscaling.tolerance)
        return Upscaling(
            tolerance=tolerance, max_work=settings.max_work, dispersion=settings.dispersion
        )
    return settings


def _is_reusable(field: EffectiveField, group: str, first: Simulation, second: Simulation) -> bool:
    """Whether the first simulation's effective field of a group is valid on the second's mesh."""
    scale_split = first.scale_split(group)
    if scale_split is None or cells_of(field):
        return False
    if is_sample(field) or first.media[group].stationary:
        return True
    quadrature_points = second.subdomains[group].quadrature_points
    return not share_guessed(field, quadrature_points, lambda: scale_split.is_smooth(field.points))
