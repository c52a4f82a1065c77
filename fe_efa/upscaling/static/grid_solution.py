"""Static solves on one grid, their cost, and the bounds that they give on the effective tensor."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fe_efa.errors import InputError, format_point
from fe_efa.micro.cost import MOST_BYTES, SIMPLEX_BYTES, VOXEL_BYTES
from fe_efa.micro.static.solve import (
    Bound,
    Side,
    StaticProblem,
    StaticSolve,
    has_lower_bound,
    is_on_voxels,
)
from fe_efa.micro.static.static_box import StaticBox
from fe_efa.support import limits
from fe_efa.support.arrays import AXES, Array
from fe_efa.upscaling.solves import PointSolver
from fe_efa.upscaling.static.bounds import TensorBounds

_SOLVER_SHARE = 1 / 30  # of the tolerance, that conjugate gradients may leave
_FINEST_ACCURACY = 1e-12
# The cost of a cell in one iteration, in node updates of a wave, and of setting up, in iterations.
_ITERATION_COST = 12
_VECTOR_COST = 2  # the cost of one component of a displacement, relative to a scalar potential
_SET_UP_VOXELS = 10
_SET_UP_SIMPLICES = 100


@dataclass(frozen=True)
class GridSolution:
    """The result of the static solves on one box and grid."""

    box: StaticBox
    bounds: TensorBounds
    two_sided: bool  # whether a lower bound was computed too
    solid: float  # the share of the volume that moves
    cut: Array  # see `Bound`
    iterations: int

    @property
    def connects(self) -> bool:
        """Whether the solid is connected along every direction."""
        return not self.cut.any()


@dataclass(frozen=True)
class StaticSolver(PointSolver):
    """Solves static problems to a tolerance, and within a cost limit. Collective."""

    solve: StaticSolve
    tolerance: float
    max_work: float
    is_spectral: bool = False  # whether to solve spectrally, as suits a smooth elastic medium

    def sides(self, box: StaticBox) -> list[Side]:
        """The kinds of solve that are possible on the box: spectral, or for one or both bounds."""
        if self.is_spectral:
            return ["spectral"]
        return ["upper", "lower"] if has_lower_bound(self.medium, box) else ["upper"]

    def accuracy(self, box: StaticBox) -> float:
        """The relative accuracy of the linear solves on the box. Layers are solved to rounding."""
        if np.count_nonzero(np.greater(box.shape, 1)) < 2:
            return _FINEST_ACCURACY
        return max(_SOLVER_SHARE * self.tolerance, _FINEST_ACCURACY)

    def solve_on_each(
        self, boxes: Sequence[StaticBox], upper_only: bool = False
    ) -> list[GridSolution]:
        """The solutions on several boxes, in parallel. `upper_only` skips the lower bounds."""
        sides = self.sides(boxes[0])[: 1 if upper_only else None]
        largest = max(boxes, key=lambda box: box.cell_count)
        what = f"a micro box of {largest.cell_count:.3g} cells"
        limits.require_memory(self.bytes(largest), what, "use a smaller or coarser sample")
        accuracy = self.accuracy(largest)
        problems = [StaticProblem(box, side, accuracy) for box in boxes for side in sides]
        keys = [self.key(problem, np.zeros(0)) for problem in problems]
        rows = self.pool.map(
            "static solves",
            lambda problem: self.solve(self.medium, problem).packed(),
            problems,
            keys,
        )
        solved = [Bound.unpacked(row, self.medium.dim) for row in rows]
        for key, problem, bound in zip(keys, problems, solved):
            self.cost_log[key] = self.work(problem.box, bound.iterations)
        return [
            _grid_solution(box, solved[k * len(sides) :][: len(sides)])
            for k, box in enumerate(boxes)
        ]

    def solve_on(self, box: StaticBox) -> GridSolution:
        """The solution on one box."""
        return self.solve_on_each([box])[0]

    def bytes(self, box: StaticBox) -> float:
        """The memory of a solve on the box."""
        medium = self.medium
        on_voxels = self.is_spectral or is_on_voxels(medium, box)
        size = VOXEL_BYTES if on_voxels else SIMPLEX_BYTES
        if medium.equation.is_vector:
            size += 8 * 2 * medium.size * (medium.size + medium.dim)
            if not (on_voxels or medium.pixelated):  # each cell may have a matrix of its own
                size += 8 * (2 ** len(box.shape) * medium.dim + medium.size) ** 2
        return box.cell_count * size

    def work(self, box: StaticBox, iterations: int) -> float:
        """The cost of a solve on the box in that many iterations, in node updates of a wave."""
        medium = self.medium
        on_voxels = self.is_spectral or is_on_voxels(medium, box)
        set_up = _SET_UP_VOXELS if on_voxels else _SET_UP_SIMPLICES
        fields = len(box.shape)
        if medium.equation.is_vector:
            fields = medium.size * medium.dim * _VECTOR_COST
            set_up //= _VECTOR_COST
        return box.cell_count * fields * (iterations + set_up) * _ITERATION_COST

    def affordable(self, box: StaticBox, iterations: int) -> bool:
        """Whether a solve on the box is within the cost limit, and leaves other ranks memory."""
        return self.work(box, iterations) <= self.max_work and self.bytes(box) <= MOST_BYTES

    def require_connected(self, solution: GridSolution, point: Array) -> None:
        """Raise unless the solid in the solution's box, around the point, can carry a wave."""
        if solution.connects:
            return
        medium = self.medium
        x = list(map(float, medium.embed(list(point))))
        if not solution.solid:
            raise InputError(medium.all_void(x))
        where = "" if medium.stationary else f" near {format_point(x)}"
        box = solution.box
        necks = "" if box.on_pixels else f", or by necks below {box.spacing:.1g},"
        raise InputError(
            f"the solid of {medium.name} does not connect along {_directions(solution.cut)}"
            f"{where}, so no wave crosses it that way. Parts that meet only at corners{necks} do "
            "not connect; give the voids a small A if they do carry something"
        )


def _grid_solution(box: StaticBox, bounds: list[Bound]) -> GridSolution:
    upper = bounds[0]
    both = TensorBounds(bounds[-1].values, upper.values)
    iterations = max(bound.iterations for bound in bounds)
    return GridSolution(box, both, len(bounds) == 2, upper.solid, upper.cut, iterations)


def _directions(projection: Array) -> str:
    """The range of a projection matrix in words: names of axes, or else unit vectors."""
    diagonal = np.diag(projection)
    if np.allclose(diagonal, diagonal.round(), atol=0.02):
        return " or ".join(AXES[k] for k in np.flatnonzero(diagonal.round()))
    values, vectors = np.linalg.eigh(projection)
    rounded = [(v * np.sign(v[np.argmax(np.abs(v) > 0.01)])).round(2) + 0 for v in vectors.T]
    return " or ".join(format_point(v) for v, value in zip(rounded, values) if value > 0.5)
