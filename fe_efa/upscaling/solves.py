"""Solves at many points: overlapping boxes are merged, and the rest shared out over the ranks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from fe_efa.micro import cost
from fe_efa.micro.backend import Backend
from fe_efa.micro.box import MicroBox
from fe_efa.micro.flux import solve_and_flag_steep
from fe_efa.micro.parameters import MicroParameters
from fe_efa.model.media.effective import Effective
from fe_efa.model.media.placed import PlacedMedium
from fe_efa.parallel.ranks import TaskPool, collective_errors, job_key
from fe_efa.support import limits
from fe_efa.support.arrays import Array

_MERGED_NODES = 700_000  # the most nodes of a merged box, unless a few single boxes have more
_MERGED_BYTES = 2**31
_WORTH_MERGING = 0.6  # the most that merging may leave of the cost: big boxes miss the cache


@dataclass(frozen=True)
class PointSolver:
    """Distributes the solves for one medium over the ranks, and logs their cost. Collective."""

    medium: PlacedMedium
    pool: TaskPool
    # The cost of each distinct solve, by its key. It is only ever added to, and decides nothing.
    cost_log: dict[str, float] = field(default_factory=dict, kw_only=True)

    def inward(self, points: Array, radius: float) -> Array:
        """The points' coordinates along the medium's axes, moved inwards where necessary.

        The medium is valid within the radius around each of the moved points.
        """
        with collective_errors(self.pool.comm):
            return self.medium.inward(points[:, self.medium.axes], radius)

    def key(self, label: object, points: Array) -> str:
        """The name of a solve at the points. The text of the label must identify its parameters."""
        return job_key(f"{self.medium.key}{self.medium.tag} {label}", points)

    def at_each(
        self,
        stage: str,
        label: object,
        solve: Callable[[Array], Array],
        points: Array,
        radius: float,
    ) -> Array:
        """The rows solve(x) for all points x, with progress reported under the name `stage`.

        `solve` samples the medium within `radius`, so it gets each point reduced to the medium's
        axes, and moved inwards until the medium is valid that far. `label` identifies the
        parameters of the solve in checkpoints.
        """
        along = list(self.inward(points, radius))
        keys = [self.key(label, x) for x in along]
        self.cost_log.update(dict.fromkeys(keys, 0.0))
        return np.array(self.pool.map(stage, solve, along, keys))


@dataclass(frozen=True)
class MicroSolver(PointSolver):
    """Solves micro problems with a back end. Nothing depends on the number of ranks."""

    backend: Backend

    def without_voids(self) -> "MicroSolver":
        """A copy that refuses voids in its medium, since micro waves cannot take them."""
        return replace(self, medium=replace(self.medium, voids=False))

    def values(self, micro_parameters: MicroParameters, points: Array, stage: str) -> Effective:
        """The effective values at the points (n, d). Progress is reported under `stage`."""
        return self.realisations(micro_parameters, points, stage, [0])[0]

    def realisations(
        self, micro_parameters: MicroParameters, points: Array, stage: str, numbers: Sequence[int]
    ) -> Effective:
        """The effective values (realisations, points) of the numbered random realisations."""
        return Effective.unpacked(self._rows(micro_parameters, points, stage, numbers)[..., :-1])

    def values_and_steep_points(
        self, micro_parameters: MicroParameters, points: Array, stage: str
    ) -> tuple[Effective, Array]:
        """The effective values, and a mask of the points where the kernel's negative lobes fail.

        There the medium is too steep for the average that the parameters describe.
        """
        [rows] = self._rows(micro_parameters, points, stage, [0])
        return Effective.unpacked(rows[:, :-1]), rows[:, -1] > 0

    def _rows(
        self, micro_parameters: MicroParameters, points: Array, stage: str, numbers: Sequence[int]
    ) -> Array:
        cell = max(micro_parameters.grid.size)
        radius = (
            micro_parameters.eta / 2
            + micro_parameters.buffer_width
            + 2 * micro_parameters.margin(cell)
            + 2 * cell
        )
        distinct, which = np.unique(self.inward(points, radius), axis=0, return_inverse=True)
        nodes = MicroBox.around(micro_parameters, distinct[:1]).node_count
        size = nodes * cost.bytes_per_node(self.medium)
        limits.require_memory(size, f"a micro box of {nodes:.3g} nodes", "reduce eta and tau")

        room = min(_MERGED_NODES, _MERGED_BYTES // cost.bytes_per_node(self.medium))
        groups = merge(micro_parameters, distinct, self.merged_loads(micro_parameters.scalar), room)
        jobs = [(k, distinct[group]) for k in numbers for group in groups]
        label = f"{self.backend.name} judged {micro_parameters.checkpoint_key}"
        keys = [self.key(f"{label} {k}", x) for k, x in jobs]
        media = {k: replace(self.medium, realisation=k) for k in numbers}

        def solve(job: tuple[int, Array]) -> Array:
            k, x = job
            values, steep = solve_and_flag_steep(self.backend, media[k], micro_parameters, x)
            return np.column_stack([values.packed(), steep])

        rows = np.concatenate(self.pool.map(stage, solve, jobs, keys))
        work = self.work(micro_parameters)
        for key, (_, x) in zip(keys, jobs):
            self.cost_log[key] = work
            if len(x) > 1:
                self.cost_log[key] *= MicroBox.around(micro_parameters, x).node_count / nodes
        rows = rows.reshape(len(numbers), len(distinct), -1)
        return rows[:, np.argsort(np.concatenate(groups))[which]]

    def merged_loads(self, scalar: bool) -> int:
        """The solves that a merged box needs, where the box of a single point needs one.

        `scalar` says that A = a(x) D with a constant matrix D.
        """
        equation = self.medium.equation
        if equation in self.backend.merges_sparingly and not scalar:
            return equation.strain_count(self.medium.dim)
        return 1

    def work(self, micro_parameters: MicroParameters) -> float:
        """The cost of one micro solve with these parameters, in node updates."""
        return cost.work(self.medium, micro_parameters)


def merge(
    micro_parameters: MicroParameters, points: Array, loads: int, room: int = _MERGED_NODES
) -> list[Array]:
    """Groups of indices of points that are each to share one micro box, the largest box first.

    A box of several points takes `loads` solves where a box of one takes a single solve. It may
    have `room` nodes, or as many as 2^d single boxes if that is more.
    """
    # Boxes cannot be merged if each scales tau by its local speed, or if their width is fixed.
    if micro_parameters.speed or micro_parameters.is_box_fixed or len(points) == 1:
        return list(np.arange(len(points))[:, None])
    single = MicroBox.around(micro_parameters, points[:1]).node_count
    most = max(room, 2 ** points.shape[1] * single)
    groups = []
    waiting = [np.arange(len(points))]
    while waiting:
        members = waiting.pop()
        x = points[members]
        union = MicroBox.around(micro_parameters, x).node_count
        pays = union <= most and loads * union < _WORTH_MERGING * len(members) * single
        if pays or len(members) == 1:
            groups.append((union, members))
            continue
        along = x[:, np.argmax(np.ptp(x, axis=0))]
        lower = along < (along.min() + along.max()) / 2
        if lower.any():
            waiting += [members[~lower], members[lower]]
        else:
            waiting += list(members[:, None])
    return [members for _, members in sorted(groups, key=lambda group: -group[0])]
