"""The points at which micro parameters are tried out, and the refinement of those parameters."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from fe_efa.analysis.sampled.scales import Scales, find_scales
from fe_efa.analysis.sampled.statistics import NEIGHBOURHOOD, LocalStatistics, local_statistics
from fe_efa.analysis.scale_split import ScaleSplit
from fe_efa.micro.parameters import MicroParameters
from fe_efa.model.media.placed import PlacedMedium
from fe_efa.model.settings import Upscaling
from fe_efa.parallel.ranks import on_root
from fe_efa.support.arrays import Array, evenly_spread, scattered
from fe_efa.upscaling.convergence import Level, Stop, converge
from fe_efa.upscaling.solves import MicroSolver
from fe_efa.upscaling.task import COST, ROUNDING, SAFETY, SHARE

CALIBRATION_POINTS = 4  # points at which micro parameters are tried out
_SERVED = 64  # points that represent all those at which the parameters will be used
_SPREAD = 2.6  # the width of the set of points, in lengths of the fine structure: no whole number
WIDER = 1.3  # the growth of the widths from one level to the next
_AS_THE_SQUARE = 0.9 * WIDER**2  # a change that grows by this factor grows as the width squared


@dataclass(frozen=True)
class CalibratedParameters:
    """Micro parameters with their estimated relative error and, if that is too large, why."""

    micro_parameters: MicroParameters
    error: float
    limiting_factor: str = ""


@dataclass(frozen=True)
class CalibrationPoints:
    """A few points at which micro parameters are tried out. All methods are collective."""

    solver: MicroSolver
    settings: Upscaling
    points: Array
    scales: Scales
    statistics: LocalStatistics  # of the medium near all points at which the parameters will serve

    @classmethod
    def near(
        cls, solver: MicroSolver, settings: Upscaling, point: Array, scales: Scales
    ) -> "CalibrationPoints":
        """Calibration points for one point (d,): the point itself, and a few close to it.

        One would not do, since the error oscillates with the position in the fine structure.
        """
        points = point + (scattered(CALIBRATION_POINTS, len(point)) - 0.5) * _SPREAD * scales.length
        calibration = cls.among(solver, settings, points, scales)
        if solver.merged_loads(calibration.statistics.scalar) > 1:
            # The boxes cannot share a solve, so keep only the point itself and one other.
            return replace(calibration, points=points[:2])
        return calibration

    @classmethod
    def among(
        cls, solver: MicroSolver, settings: Upscaling, points: Array, scales: Scales
    ) -> "CalibrationPoints":
        """Calibration points picked from the points (n, d), at all of which the result serves."""
        some = points[evenly_spread(len(points), _SERVED)]
        width = NEIGHBOURHOOD * scales.length
        statistics = on_root(solver.pool.comm, lambda: local_statistics(solver.medium, some, width))
        return cls(
            solver,
            settings,
            points[evenly_spread(len(points), CALIBRATION_POINTS)],
            scales,
            statistics,
        )

    @property
    def medium(self) -> PlacedMedium:
        """The medium in which the points lie."""
        return self.solver.medium

    @property
    def target(self) -> float:
        """The relative error allowed to the widths, and again to the grid."""
        return SHARE * self.settings.tolerance

    @property
    def jumps(self) -> bool:
        """Whether the medium has jumps or kinks."""
        return self.scales.discontinuous or bool(self.medium.grids)

    def affordable(self, micro_parameters: MicroParameters, margin: float = 1.0) -> bool:
        """Whether `margin` times the cost of a solve with the parameters is within the limit."""
        return self.solver.work(micro_parameters) * margin <= self.settings.max_work

    def difference(self, micro_parameters: MicroParameters, reference: MicroParameters) -> float:
        """The largest relative difference between the values that two sets of parameters give."""
        values = self.solver.values(micro_parameters, self.points, "pilot solves")
        better = self.solver.values(reference, self.points, "pilot solves")
        return float(values.distance(better).max())

    def refine(
        self,
        sequence: Iterable[MicroParameters],
        target: float,
        limiting_factor: str = COST,
        safety: float = SAFETY,
        patience: int | None = None,
    ) -> CalibratedParameters:
        """The first parameters of a refinement sequence within the target, or else the best.

        Args:
            sequence: Ever wider averages, or ever finer grids.
            target: The relative error that is good enough.
            limiting_factor: The reason to give if the sequence ends or stalls above the target.
            safety: The error of a level, over its difference from the next level.
            patience: Stop after this many levels in a row whose error grew as the square of the
                width or faster. That shows slow variation, which no width averages away.
        """
        levels = iter(sequence)
        first = next(levels)
        pairs = itertools.pairwise(itertools.chain([first], levels))

        def next_level(done: Sequence[Level[MicroParameters]]) -> Level[MicroParameters] | Stop:
            errors = [level.error for level in done]
            pair = None if _has_stalled(errors, patience) else next(pairs, None)
            if pair is None:
                return Stop(limiting_factor)
            current, following = pair
            if not self.affordable(following):
                return Stop(COST)
            return Level(current, max(safety * self.difference(current, following), ROUNDING))

        best = converge(Level(first, conclusive=False), next_level, target, keep_best=True)
        return CalibratedParameters(best.result, best.error, best.limiting_factor)


def _has_stalled(errors: list[float], patience: int | None) -> bool:
    """Whether the errors have reached rounding, or have grown `patience` times in a row."""
    if errors[-1] < 100 * ROUNDING:
        return True
    grew = [after > _AS_THE_SQUARE * before for before, after in itertools.pairwise(errors)]
    return patience is not None and grew[-patience:] == [True] * patience


def scales_near(
    solver: MicroSolver, scale_split: ScaleSplit, points: Array, tolerance: float
) -> Scales:
    """The scales of the whole medium, slow variation included, near a few points. Collective."""
    medium = solver.medium
    some = points[evenly_spread(len(points), CALIBRATION_POINTS)]

    def find() -> Scales:
        lengths = (
            [n for x in some for n in scale_split.local(x).lengths] if scale_split.length else []
        )
        fallback = scale_split.length or medium.epsilon or 0.0
        return find_scales(medium, some, sorted(lengths) or [fallback], tolerance)

    return on_root(solver.pool.comm, find)
