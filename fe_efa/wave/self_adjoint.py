"""Non-divergence media whose equation conserves energy, put into divergence form.

If a weight rho > 0 has div(rho A) = 0, then A:D²u = div(rho A grad u) / rho. The nodal operator
sum diag(A_ij) M⁻¹ S_ij lacks that symmetry, so its shortest modes can grow, whereas the divergence
form keeps it exactly. The weight is the invariant measure. It exists if and only if

    grad log rho = -A⁻¹ div A

can be solved, that is, if the integrals of the right-hand side around all closed paths vanish. A
scalar factor of A only divides rho, so the integrals use A over its mean eigenvalue. That factor
may then jump, whereas the anisotropy must be smooth.
"""

from dataclasses import dataclass, replace
from functools import cached_property

from mpi4py import MPI

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve
from scipy.spatial import KDTree

from fe_efa.equations import DIVERGENCE, NONDIVERGENCE, Equation
from fe_efa.equations.samples import Samples, common_pattern, pairs
from fe_efa.errors import InputError
from fe_efa.parallel.ranks import on_root
from fe_efa.space.discretisation import AnyMedium, Discretisation, MeshMedium
from fe_efa.space.subdomain import Subdomain
from fe_efa.support.arrays import Array, Coordinates, distinct_rows, evenly_spread

_ANCHORS = 4096  # points between which log rho is integrated
_NEIGHBOURS = 8  # paths lead from each anchor to this many of the nearest
_TRIANGLES = 24  # small closed paths, by which most media are ruled out at once
_SMALL = 0.01  # the size of those triangles, over the size of the domain
_DIFFERENCE = 1e-5  # the step of finite differences, over the size of the domain
_GAUSS_POINTS = 5
_CHUNK = 2**13  # paths that are integrated at once
# Lower and upper bounds on the drift that may be dropped, over the gradient of the anisotropy.
_ACCURACIES = (1e-5, 1e-2)


def in_divergence_form(
    medium: AnyMedium, on_mesh: MeshMedium, space: Discretisation, accuracy: float
) -> MeshMedium | None:
    """The non-divergence medium `on_mesh` in divergence form. Collective.

    The result is None if it has no such form, or if its nodal operator is symmetric anyway.
    `medium` gives the anisotropy between the nodes: it must equal `on_mesh` up to a scalar factor,
    or the result is None too. Its derivatives are known to the relative `accuracy`.
    """
    if on_mesh.equation is not NONDIVERGENCE or _is_symmetric_as_it_stands(on_mesh, space):
        return None
    paths = _Paths(medium, space.bounds, space.periodic, float(np.clip(accuracy, *_ACCURACIES)))
    nodes = _whole_mesh(space).quadrature_points
    try:
        found = on_root(space.comm, lambda: _integrate(paths, nodes))
        if found is None:
            return None
        weighted = space.sample({"default": _Weighted(paths, *found)})
    except InputError:  # a path has left the part of the domain in which the medium is valid
        return None
    given, rewritten = on_mesh.nodal.samples, weighted.nodal.samples
    agrees = all(
        (np.abs(given[ij] / given.trace - rewritten[ij] / rewritten.trace) <= paths.accuracy).all()
        for ij in pairs(given.size)
    )
    if not space.comm.allreduce(agrees, MPI.LAND):
        return None
    nodal = replace(rewritten, density=rewritten.trace / given.trace)
    return replace(weighted, nodal=replace(weighted.nodal, samples=nodal))


def _whole_mesh(space: Discretisation) -> Subdomain:
    """The subdomain of all cells, whatever their groups. Collective."""
    return space.subdomains(["default"], NONDIVERGENCE)["default"]


def _anisotropy(A: Samples) -> Samples:
    """A over its mean eigenvalue."""
    return A.map(lambda entry: entry * A.size / A.trace)


def _is_symmetric_as_it_stands(medium: MeshMedium, space: Discretisation) -> bool:
    """Whether the nodal operator is symmetric whenever the equation is.

    This holds for A = a(x) D, and for a diagonal A on cells that are aligned with the axes.
    """
    A = medium.nodal.samples
    if common_pattern(A, space.comm) is not None:
        return True
    is_tilted = any(i != j and entry.any() for (i, j), entry in A.entries.items())
    if space.partition.simplex or space.comm.allreduce(is_tilted, MPI.LOR):
        return False
    x = _whole_mesh(space).some(64).x
    steps = np.diff(np.sort(x, axis=1), axis=1) / np.ptp(x, axis=1, keepdims=True)
    return bool(((steps > 1e-9).sum(axis=1) == space.degree).all())


@dataclass(frozen=True)
class _Paths:
    """Integrals of -A⁻¹ div A along straight paths, in a domain with the `bounds` (d, 2)."""

    medium: AnyMedium
    bounds: Array
    periodic: tuple[int, ...]
    accuracy: float

    @property
    def size(self) -> Array:
        """The extent of the domain along each axis."""
        return np.ptp(self.bounds, axis=1)

    def tensors(self, x: Array) -> Array:
        """The anisotropy (..., d, d) at the points x (..., d), which wrap on periodic sides."""
        low = self.bounds[:, 0]
        is_periodic = np.isin(np.arange(len(low)), self.periodic)
        inside = np.where(is_periodic, low + (x - low) % self.size, x)
        A = self.medium.sample(list(np.moveaxis(inside, -1, 0)))
        return _anisotropy(A).matrices(x.shape[:-1])

    def integrals(self, starts: Array, steps: Array) -> Array:
        """The change of log rho along each path (n, d); NaN where A jumps or is not resolved."""
        chunks = np.array_split(np.arange(len(starts)), 1 + len(starts) // _CHUNK)
        return np.concatenate([self._integrals(starts[k], steps[k]) for k in chunks])

    def _integrals(self, starts: Array, steps: Array) -> Array:
        t, weights = np.polynomial.legendre.leggauss(_GAUSS_POINTS)
        x = starts[:, None] + (t[:, None] + 1) / 2 * steps[:, None]
        shifts = _DIFFERENCE * np.diag(self.size)
        ahead, behind = (self.tensors(x[..., None, :] + sign * shifts) for sign in (1, -1))
        gradient = (ahead - behind) / (2 * _DIFFERENCE * self.size[:, None, None])
        A = (ahead + behind).mean(axis=-3) / 2
        drift = np.linalg.solve(A, np.einsum("nqjij->nqi", gradient)[..., None])[..., 0]
        # The same rule must give the change of A itself, or it has missed something.
        change = np.einsum("q,nk,nqkij->nij", weights / 2, steps, gradient)
        missed = self.tensors(starts + steps) - self.tensors(starts) - change
        is_resolved = np.abs(missed).max(axis=(1, 2)) <= self.accuracy * np.abs(A).max(
            axis=(1, 2, 3)
        )
        return np.where(is_resolved, -np.einsum("q,nk,nqk->n", weights / 2, steps, drift), np.nan)

    def are_negligible(self, misfits: Array, starts: Array, steps: Array) -> bool:
        """Whether misfits of log rho along paths are small beside the change of A's anisotropy."""
        change = (self.tensors(starts + steps) - self.tensors(starts)) / len(self.size)
        return bool(np.linalg.norm(misfits) <= self.accuracy * np.linalg.norm(change))


def _integrate(paths: _Paths, quadrature_points: Array) -> tuple[Array, Array] | None:
    """Anchors (n, d) among the quadrature points and log rho at them; None if no rho exists."""
    if not _closes_small_paths(
        paths, quadrature_points[evenly_spread(len(quadrature_points), _TRIANGLES)]
    ):
        return None
    unit = (
        quadrature_points[evenly_spread(len(quadrature_points), _ANCHORS)] - paths.bounds[:, 0]
    ) / paths.size
    unit = np.clip(unit, 0.0, 1.0)
    unit[:, paths.periodic] %= 1.0
    unit = unit[distinct_rows(unit.round(9))[0]]
    anchors = paths.bounds[:, 0] + unit * paths.size
    periods = np.where(np.isin(np.arange(unit.shape[1]), paths.periodic), 1.0, 3.0)
    ranks = np.arange(2, min(_NEIGHBOURS + 1, len(unit)) + 1)
    ends = KDTree(unit, boxsize=periods).query(unit, ranks)[1].ravel()
    starts = np.repeat(np.arange(len(unit)), len(ranks))
    steps = ((unit[ends] - unit[starts] + periods / 2) % periods - periods / 2) * paths.size
    changes = paths.integrals(anchors[starts], steps)

    identity = sparse.eye_array(len(unit), format="csr")
    differences = identity[ends] - identity[starts]
    laplacian = sparse.csc_array(differences.T @ differences)
    if np.isnan(changes).any() or connected_components(laplacian)[0] > 1:
        return None
    log_rho = np.append(0.0, spsolve(laplacian[1:, 1:], (differences.T @ changes)[1:]))
    if not paths.are_negligible(differences @ log_rho - changes, anchors[starts], steps):
        return None
    # With this scale the weight is about d / trace A, as in the energy of a scalar A.
    return anchors, log_rho - log_rho.mean()


def _closes_small_paths(paths: _Paths, points: Array) -> bool:
    """Whether the integrals vanish around a small triangle near each of the points (n, d)."""
    dim = points.shape[1]
    inwards = _SMALL * paths.size * np.where(points < paths.bounds.mean(axis=1), 1.0, -1.0)
    planes = np.arange(len(points))
    first, second = (inwards * np.eye(dim)[(planes + k) % dim] for k in range(2))
    starts = np.concatenate([points, points + first, points + second])
    steps = np.concatenate([first, second - first, -second])
    circulations = paths.integrals(starts, steps).reshape(3, -1).sum(axis=0)
    return not np.isnan(circulations).any() and paths.are_negligible(circulations, starts, steps)


@dataclass(frozen=True)
class _Weighted:
    """The medium of rho u_tt = div(rho A grad u) for the anisotropy A; NaN near its jumps."""

    paths: _Paths
    anchors: Array
    log_rho: Array

    @property
    def equation(self) -> Equation:
        """The equation in divergence form."""
        return DIVERGENCE

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.anchors / self.paths.size)

    def sample(self, x: Coordinates) -> Samples:
        """rho A and rho at the points x, by a path from the nearest anchor."""
        points = np.stack(np.broadcast_arrays(*x), axis=-1)
        flat = points.reshape(-1, len(x))
        nearest = self._tree.query(flat / self.paths.size)[1]
        starts = self.anchors[nearest]
        log_rho = self.log_rho[nearest] + self.paths.integrals(starts, flat - starts)
        rho = np.exp(log_rho).reshape(points.shape[:-1])
        A = _anisotropy(self.paths.medium.sample(x))
        return replace(A.map(lambda entry: rho * entry), density=rho)
