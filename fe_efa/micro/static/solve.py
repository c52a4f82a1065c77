"""One static micro problem, from the medium to a bound on its effective values."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from fe_efa.equations.samples import Samples
from fe_efa.errors import InputError
from fe_efa.micro.box import entries_along
from fe_efa.micro.static import voxels
from fe_efa.micro.static.displacements import solve_elements
from fe_efa.micro.static.elements import of_simplices, of_voxels
from fe_efa.micro.static.network import solve_network
from fe_efa.micro.static.simplices import Simplices, assemble, fit_simplices, phase_links
from fe_efa.micro.static.solid import Body, body_of_nodes, body_of_voxels
from fe_efa.micro.static.spectral import spectral_limit
from fe_efa.micro.static.static_box import StaticBox
from fe_efa.model.media.effective import Effective
from fe_efa.model.media.placed import PlacedMedium
from fe_efa.support.arrays import Array, open_grid

Side = Literal["upper", "lower", "spectral"]  # "spectral" is no bound, but quick on smooth media
_SINGULAR = 1e-9  # a tensor is singular if an eigenvalue is below this, relative to its size
# Windows are solved more accurately by this factor: under a kernel the energy is not stationary.
_WINDOW_ACCURACY = 1e-2


@dataclass(frozen=True)
class StaticProblem:
    """All that determines a static solve apart from the medium.

    Its `repr` names the solve in checkpoints, and so must not change.
    """

    box: StaticBox
    side: Side
    accuracy: float  # the relative error that the solver may leave in the energy


@dataclass(frozen=True)
class Bound:
    """The result of a static solve: an upper, a lower or a spectral estimate of the medium.

    The values mean nothing unless the solid connects in all directions, so that `cut` is zero.
    """

    values: Effective  # at one point, with no leading axis
    solid: float  # the volume fraction of the connected solid
    cut: Array  # the projection on the directions in space along which the solid does not connect
    iterations: int

    def packed(self) -> Array:
        """The bound as one row of numbers, for messages and checkpoints."""
        return np.concatenate(
            [[self.solid, self.iterations], self.cut.ravel(), self.values.packed()]
        )

    @classmethod
    def unpacked(cls, row: Array, dim: int) -> "Bound":
        """The reverse of `packed`, for a row in `dim` dimensions."""
        (solid, iterations), cut, values = np.split(row, [2, 2 + dim**2])
        return cls(Effective.unpacked(values), float(solid), cut.reshape(dim, dim), int(iterations))


StaticSolve = Callable[[PlacedMedium, StaticProblem], Bound]


def has_lower_bound(medium: PlacedMedium, box: StaticBox) -> bool:
    """Whether a lower bound can be computed: for scalar media, on plain voxels and in 2D."""
    return not medium.equation.is_vector and (is_on_voxels(medium, box) or len(box.shape) == 2)


def is_on_voxels(medium: PlacedMedium, box: StaticBox) -> bool:
    """Whether the medium is solved on the box's cells as they are, and not on simplices."""
    return box.on_pixels and (medium.equation.is_vector or not medium.mixed_entries)


def solve_static(medium: PlacedMedium, problem: StaticProblem) -> Bound:
    """Solve the static problem in the medium.

    In a scalar medium, A must not couple the axes along which it varies with the other axes.
    """
    accuracy = problem.accuracy
    if problem.box.kernel:
        accuracy *= _WINDOW_ACCURACY
    if problem.side == "spectral":
        return _on_nodes(medium, problem.box, accuracy)
    if is_on_voxels(medium, problem.box):
        return _on_voxels(medium, problem.box, problem.side, accuracy)
    return _on_simplices(medium, problem.box, problem.side, accuracy)


def _to_space(medium: PlacedMedium, box: StaticBox) -> Array:
    """The map (axes, d) from gradients on the box's grid to gradients in space, up to a factor."""
    return np.linalg.inv(box.matrix / box.spacing) @ np.eye(medium.dim)[list(medium.axes)]


def _on_nodes(medium: PlacedMedium, box: StaticBox, accuracy: float) -> Bound:
    samples = medium.sample(medium.embed(list(box.points(np.indices(box.shape)))))
    kernel = box.weights(0.0)
    means, _ = _means([(samples, 1.0)], kernel, box.shape)
    unit = samples.largest
    C = samples.map(lambda entry: entry / unit)
    tensor, iterations = spectral_limit(C, box.shape, _to_space(medium, box), kernel, accuracy)
    return _bound(medium, means, 1.0, unit * tensor, iterations)


def _on_voxels(medium: PlacedMedium, box: StaticBox, side: Side, accuracy: float) -> Bound:
    h = np.diag(box.matrix)
    centres = [low + step * (np.arange(n) + 0.5) for low, step, n in zip(box.corner, h, box.shape)]
    samples = medium.sample(medium.embed(open_grid(centres)))
    solid = np.broadcast_to(samples.trace > 0, box.shape)
    has_voids = not solid.all()
    if has_voids:
        body = body_of_voxels(solid, periodic=box.kernel is None)
        if len(body.directions) < len(box.shape):
            return _cut(medium, box, body)
        samples = samples.masked(body.mask)
    at_centres = box.weights(0.5)
    means, solid_share = _means([(samples, 1.0)], at_centres, box.shape)

    A = _in_cells(medium, samples, box, framed=has_voids)
    unit = A.largest
    if medium.equation.is_vector:
        elements = of_voxels(A.map(lambda entry: entry / unit), box.shape, _to_space(medium, box))
        displacements = solve_elements(elements, accuracy)
        return _bound(
            medium,
            means,
            solid_share,
            unit * displacements.tensor(at_centres),
            displacements.iterations,
        )
    diagonal = [A[k, k] * ((h.min() / step) ** 2 / unit) for k, step in enumerate(h)]
    if side == "upper":
        tensor, iterations = voxels.upper_bound(diagonal, box.weights(0.0), accuracy)
    else:
        tensor, iterations = voxels.lower_bound(diagonal, at_centres, accuracy)
    tensor = unit * np.outer(h, h) / h.min() ** 2 * tensor
    return _bound(medium, means, solid_share, tensor, iterations)


def _on_simplices(medium: PlacedMedium, box: StaticBox, side: Side, accuracy: float) -> Bound:
    kinds = fit_simplices(medium, box)
    has_voids = not all((kind.samples.trace > 0).all() for kind in kinds)
    if has_voids:
        body = _body_of_simplices(kinds, box)
        if len(body.directions) < len(box.shape):
            return _cut(medium, box, body)
        kinds = [kind.masked(body.mask) for kind in kinds]
    parts = [(kind.samples, kind.volumes) for kind in kinds]
    means, solid_share = _means(parts, box.weights(0.5), box.shape)

    media = [_in_cells(medium, kind.samples, box, framed=has_voids) for kind in kinds]
    unit = max(A.largest for A in media)
    media = [A.map(lambda entry: entry / unit) for A in media]
    if medium.equation.is_vector:
        displacements = solve_elements(of_simplices(kinds, media, _to_space(medium, box)), accuracy)
        tensor = unit * displacements.tensor(box.weights(0.5))
        return _bound(medium, means, solid_share, tensor, displacements.iterations)
    if side == "lower":
        media = [_dual(A, accuracy) for A in media]
    H = box.matrix / box.spacing
    potentials = solve_network(assemble(kinds, media, np.linalg.inv(H)), accuracy)
    kernel = box.weights(0.0)
    tensor = H @ potentials.tensor(potentials.energy(kernel), kernel) @ H.T
    if side == "lower":
        tensor = tensor / np.linalg.det(tensor)
    return _bound(medium, means, solid_share, unit * tensor, potentials.iterations)


def _body_of_simplices(kinds: list[Simplices], box: StaticBox) -> Body:
    """The largest body of solid simplices.

    Simplices that share a node count as joined, but in a plane no solid crosses an unbounded void.
    """
    body = body_of_nodes(phase_links(kinds, void=False), periodic=box.kernel is None)
    if box.kernel or len(box.shape) != 2:
        return body
    void = body_of_nodes(phase_links(kinds, void=True), periodic=True)
    if len(void.directions) == 0:
        return body
    if len(void.directions) == 1 and len(body.directions):
        return Body(body.mask, void.directions)
    return Body(body.mask, np.zeros((0, 2)))


def _dual(A: Samples, accuracy: float) -> Samples:
    """A / det A, the conductivity for the stream function of a flux in 2D (Keller's duality).

    A void would become a perfect conductor, and is made good enough a conductor for that accuracy.
    """
    solid = A.trace > 0
    filled = A.filled(accuracy / 10 * np.min(A.trace, where=solid, initial=1.0))
    determinant = filled[0, 0] * filled[1, 1] - filled[0, 1] ** 2
    return filled.map(lambda entry: entry / determinant)


def _in_cells(medium: PlacedMedium, samples: Samples, box: StaticBox, framed: bool) -> Samples:
    """A in every cell; for a scalar medium, only the entries along the box's axes.

    Opposite sides of a window do not match. If `framed`, a layer of the mean medium is put between
    them, so that thin struts still connect.
    """

    def in_cells(entry: Array) -> Array:
        whole = np.broadcast_to(entry, box.shape)
        if not (framed and box.kernel):
            return whole
        whole = whole.copy()
        mean = whole.mean()
        for axis in range(whole.ndim):
            whole.swapaxes(0, axis)[0] = mean
        return whole

    if medium.equation.is_vector:
        return Samples(samples.size, samples.entries, np.ones(())).map(in_cells)
    return Samples(len(medium.axes), entries_along(samples, medium.axes), np.ones(())).map(in_cells)


def _means(
    parts: Sequence[tuple[Samples, Array | float]], kernel: Array | None, shape: tuple[int, ...]
) -> tuple[Effective, float]:
    """The medium's arithmetic means and the solid's volume fraction, under any kernel.

    `parts` pairs samples of the medium with the fractions of a cell that they stand for.
    """
    total = None
    solid = mass = 0.0
    for samples, volumes in parts:
        weights = np.broadcast_to(volumes if kernel is None else volumes * kernel, shape)
        sums = samples.map(lambda values: np.asarray((weights * values).sum()))  # noqa: B023
        density = (weights * samples.density).sum()
        part = Effective(sums.matrices(()), np.asarray(density))
        total = part if total is None else total + part
        solid += (weights * (samples.trace > 0)).sum()
        mass += weights.sum()
    assert total is not None
    return total * (1 / mass), float(solid / mass)


def _bound(
    medium: PlacedMedium, means: Effective, solid: float, tensor: Array, iterations: int
) -> Bound:
    """The result for a tensor along the box's axes.

    Along the other axes a scalar medium does not vary, so that its arithmetic mean is exact.
    """
    whole = means.tensor.copy()
    rows = range(len(whole)) if medium.equation.is_vector else medium.axes
    whole[np.ix_(rows, rows)] = (tensor + tensor.T) / 2
    if medium.equation.is_vector and np.linalg.eigvalsh(whole)[0] < _SINGULAR * np.abs(whole).max():
        raise InputError(
            f"the solid of {medium.name} gives way to some strain without any force, as hinged or "
            "sliding parts do: give the voids a small stiffness"
        )
    return Bound(Effective(whole, means.density), solid, np.zeros((medium.dim,) * 2), iterations)


def _cut(medium: PlacedMedium, box: StaticBox, body: Body) -> Bound:
    """The result for a solid that does not connect in all directions."""
    unbounded = box.matrix @ body.directions.T
    cut = np.zeros((medium.dim, medium.dim))
    across = np.eye(len(box.shape)) - unbounded @ np.linalg.pinv(unbounded)
    cut[np.ix_(medium.axes, medium.axes)] = across
    return Bound(
        Effective.of(np.zeros((medium.size,) * 2), 0.0),
        float(body.mask.mean()),
        cut,
        0,
    )
