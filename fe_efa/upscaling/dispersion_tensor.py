"""The dispersion tensor D of a medium: roughly at one point, or closely at a field's points."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fe_efa.analysis.local_medium import LocalMedium
from fe_efa.analysis.sampled.features import cloud_around
from fe_efa.analysis.scale_split import ScaleSplit
from fe_efa.analysis.splitting import split_scales
from fe_efa.equations.samples import Samples, by_pairs, pairs
from fe_efa.errors import InputError, warn
from fe_efa.micro.static.dispersive import LOCAL_MODES, Dispersive, SpectralBox, solve_dispersion
from fe_efa.model.media.effective import Effective
from fe_efa.model.media.placed import PlacedMedium
from fe_efa.model.settings import Upscaling
from fe_efa.parallel.ranks import TaskPool, job_key, on_root
from fe_efa.support.arrays import Array
from fe_efa.upscaling.convergence import Level, Stop, converge
from fe_efa.upscaling.field import EffectiveField
from fe_efa.upscaling.static.structure import common_pixels
from fe_efa.upscaling.surrogate.surrogate import tabulate
from fe_efa.upscaling.task import SAFETY, HomogenizedTensor, Task

_TOLERANCE = 3e-3  # of D, which is itself a small correction
_SHIFT = 1.05  # a matrix is made positive definite by adding this times its norm to its diagonal
_DOUBTFUL = 0.05  # a larger relative error of D gets a warning
_NEGLIGIBLE = 1e-6  # errors are relative to this times (speed * wavelength)² if D is smaller
_ROUGH_PERIOD = 2**12  # grid points for a rough value on a period
# Grid points for a rough value in a window, and the most in any box, by the box's dimension.
_ROUGH_WINDOW = {1: 2**14, 2: 2**15, 3: 2**15}
_MOST = {1: 2**21, 2: 2**19, 3: 2**19}
_FEWEST_LENGTHS = 2 * LOCAL_MODES  # wavelengths across a window
_PER_CYCLE = {
    False: 10,
    True: 32,
}  # grid points per wavelength at first, by whether the medium jumps
_ON_A_LINE = 16  # times as many points in 1D, where they cost next to nothing
_FINER = 1.5  # growth in points per edge from level to level; a window spends part on width


@dataclass(frozen=True)
class _BoxSequence:
    """The refinement sequence of a local medium: ever finer and wider spectral boxes."""

    local: LocalMedium
    jumps: bool

    @classmethod
    def of(cls, local: LocalMedium) -> "_BoxSequence":
        return cls(local, local.medium.can_jump and local.scales(_TOLERANCE).discontinuous)

    @property
    def _is_period(self) -> bool:
        return self.local.lattice is not None

    def _box(self, lengths: float, per_cycle: float) -> SpectralBox:
        local = self.local
        edges = lengths * local.edges
        counts = local.cycles(edges) * per_cycle
        odd = tuple(2 * math.ceil(count / 2 - 0.5) + 1 for count in np.maximum(counts, 3))
        return SpectralBox(local.in_space(edges), odd, self._is_period, self.jumps)

    def discontinuous(self) -> SpectralBox:
        """A box with few grid points, however intricate the local medium is."""
        edges = self.local.edges
        lengths = 1 if self._is_period else _FEWEST_LENGTHS * (3 if len(edges) == 1 else 1)
        size = _ROUGH_PERIOD if self._is_period else _ROUGH_WINDOW[len(edges)]
        per_cycle = (size / self.local.cycles(lengths * edges).prod()) ** (1 / len(edges))
        return self._box(lengths, per_cycle)

    def __iter__(self) -> Iterator[SpectralBox]:
        rank = len(self.local.edges)
        per_cycle = float(_PER_CYCLE[self.jumps])
        lengths = 1.0 if self._is_period else float(_FEWEST_LENGTHS)
        if rank == 1:
            per_cycle *= _ON_A_LINE
        if self.local.medium.stationary and (pixels := common_pixels(self.local.medium)):
            per_cycle = max(per_cycle, pixels.count.max())
        # There must be room for a second level.
        room = _MOST[rank] / math.prod(self._box(lengths, per_cycle).counts)
        per_cycle *= min(1.0, room ** (1 / rank) / _FINER / 1.1)
        wider = 1.0 if self._is_period else _FINER**0.7
        while math.prod((box := self._box(lengths, per_cycle)).counts) <= _MOST[rank]:
            yield box
            lengths *= wider
            per_cycle *= _FINER / wider


def _solve(local: LocalMedium, box: SpectralBox, accuracy: float) -> Dispersive:
    """The homogenized tensor and D on one box, with linear solves to the given accuracy.

    For a constant matrix P, u_tt = a P:D²u is the divergence form of P with the density 1 / a. Any
    other A in non-divergence form is approximated by such a medium.
    """
    medium = local.medium
    x = local.point + box.offsets()
    values = Effective.from_samples(medium.sample(list(np.moveaxis(x, -1, 0))), box.counts)
    if medium.equation.is_vector:
        values = _as_scalar(medium, values)
    if medium.equation.A_in_cells:
        solid = values.magnitude > 0
        return solve_dispersion(box, Effective(values.tensor, values.density * solid), accuracy)
    mass = medium.equation.implicit_mass(np.einsum("...ii->...", values.tensor))
    constant_matrix = box.mean(np.moveaxis(values.tensor, (-2, -1), (0, 1)) * mass)
    found = solve_dispersion(
        box, Effective(np.broadcast_to(constant_matrix, values.tensor.shape), mass), accuracy
    )
    limit = Effective.of(found.limit.tensor / found.limit.density)
    return replace(found, limit=limit)


def _as_scalar(medium: PlacedMedium, values: Effective) -> Effective:
    """A scalar stand-in for an elastic medium: its shear or P modulus, whichever varies more."""
    moduli = medium.equation.moduli(Samples.from_matrices(values.tensor, values.density))
    both = (np.min(moduli, axis=0), np.max(moduli, axis=0))
    modulus = max(both, key=lambda each: each.std() / each.mean())
    return Effective(modulus[..., None, None] * np.eye(medium.dim), values.density)


def rough_dispersion(local: LocalMedium) -> Dispersive:
    """The dispersion of any local medium, to some tens of per cent. Not collective."""
    return _solve(local, _BoxSequence(local, local.medium.can_jump).discontinuous(), accuracy=1e-3)


def require_dispersive(scale_split: ScaleSplit, points: Array) -> None:
    """Raise unless the split medium has a dispersion tensor at each of the points (n, d)."""
    medium = scale_split.medium
    refusal = f"upscaling.dispersion does not apply to {medium.name}"
    for point in points:
        local = scale_split.local(point)
        if local.lengths and local.medium.correlation_lengths:
            raise InputError(
                f"{refusal}: a random medium scatters long waves by more than it disperses them, "
                "and in 1D and 2D has no fourth-order tensor at all"
            )
        if local.lengths and not medium.equation.A_in_cells:
            cloud = cloud_around(local.medium, local.point, local.lengths[-1])
            if local.medium.sample(list(cloud.T)).pattern is None:
                raise InputError(
                    f"{refusal}: in non-divergence form A must be a(x) times a constant matrix. "
                    "Any other A has a term of third order first, which makes waves grow"
                )


def with_dispersion(
    field: EffectiveField,
    medium: PlacedMedium,
    pool: TaskPool,
    scale_split: ScaleSplit | None = None,
) -> EffectiveField:
    """The medium's field with the dispersion tensor D added at its points. Collective.

    The medium is split into its scales here unless `scale_split` is given.
    """
    task = Task(Upscaling(tolerance=_TOLERANCE), pool, {})
    scale_split = scale_split or split_scales(medium, field.points, _TOLERANCE, pool)
    D, error = _tensors(task, scale_split, field.points)
    parameters = field.parameters | {"dispersion_error": error}
    solves = field.micro_solves + len(task.cost_log)
    return replace(field, dispersion=D, parameters=parameters, micro_solves=solves)


def _tensors(task: Task, scale_split: ScaleSplit, points: Array) -> tuple[Array, float]:
    """D (n, d, d, d, d) at the points, and its largest error."""
    comm = task.pool.comm
    dim = scale_split.medium.dim
    D = np.zeros((len(points), *(dim,) * 4))
    if scale_split.length is None:
        return D, 0.0
    slow_variation = scale_split.slow_variation(points)
    _, first, material = np.unique(slow_variation.materials, return_index=True, return_inverse=True)
    on_root(comm, lambda: require_dispersive(scale_split, points[first]))
    is_fine = on_root(
        comm, lambda: np.array([bool(scale_split.local(x).lengths) for x in points[first]])
    )
    fine = np.flatnonzero(is_fine[material])
    if not len(fine):
        return D, 0.0

    x = points[fine]
    surrogate = tabulate(
        task, slow_variation[fine], x, x[:, scale_split.medium.axes], partial(_limits, scale_split)
    )
    values = surrogate.estimates.values
    shifted = (values * (1 / (values.density * scale_split.fineness(x) ** 2))).tensor
    matrices = (shifted - shifted[:, -1:, -1:] * np.eye(shifted.shape[-1]))[:, :-1, :-1]
    index = np.zeros((dim, dim), dtype=int)
    for n, (i, j) in enumerate(pairs(dim)):
        index[i, j] = index[j, i] = n
    D[fine] = matrices[:, index[:, :, None, None], index]
    error = float(surrogate.estimates.finite_errors.max())
    if error > _DOUBTFUL:
        warn(
            f"the dispersion tensor of {scale_split.medium.name} may be "
            f"off by {100 * error:.0f}%: its "
            "structure is too intricate, or too far from periodic"
        )
    return D, error


def _limits(scale_split: ScaleSplit, task: Task, points: Array) -> list[HomogenizedTensor]:
    """The dispersion at the points, in the form of effective values that a surrogate can fit.

    Their tensor encodes D density / wavelength², which depends on the slow parameters alone.
    """
    medium = scale_split.medium
    keys = [job_key(f"{medium.key} {medium.tag} dispersion", x) for x in points]

    def solve(x: Array) -> Array:
        found, error = _refined(scale_split.local(x))
        matrix = by_pairs(found.tensor) * found.limit.density * scale_split.fineness(x[None]) ** 2
        return HomogenizedTensor(
            Effective(_made_positive(matrix), found.limit.density), error
        ).packed({})

    task.cost_log.update(dict.fromkeys(keys, 0.0))
    rows = task.pool.map("dispersion", solve, list(points), keys)
    return [HomogenizedTensor.unpacked(row)[0] for row in rows]


def _made_positive(matrix: Array) -> Array:
    """The matrix with its diagonal shifted, since fits need positive definite values.

    An extra last diagonal entry records the shift.
    """
    return np.pad(matrix, (0, 1)) + _SHIFT * np.linalg.norm(matrix) * np.eye(len(matrix) + 1)


def _refined(local: LocalMedium) -> tuple[Dispersive, float]:
    """The first solution that agrees with those before it, or else the last; and its error."""
    sequence = _BoxSequence.of(local)
    solutions = (_solve(local, box, accuracy=1e-5) for box in sequence)
    # With jumps the errors fall erratically, and two levels may agree by chance.
    compared = 1 + sequence.jumps

    def next_level(levels: Sequence[Level[Dispersive]]) -> Level[Dispersive] | Stop:
        new = next(solutions, None)
        if new is None:
            return Stop()
        floor = _NEGLIGIBLE * new.limit.magnitude / new.limit.density * local.lengths[-1] ** 2
        size = max(np.abs(new.tensor).max(), floor)
        changes = [np.abs(new.tensor - old.result.tensor).max() for old in levels[-compared:]]
        error = min(max(changes) / size * (1 if sequence.jumps else SAFETY), 1.0)
        return Level(new, float(error), conclusive=len(changes) == compared)

    last = converge(Level(next(solutions), 1.0), next_level, _TOLERANCE / 2)
    return last.result, last.error
