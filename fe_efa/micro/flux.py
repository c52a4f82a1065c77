"""From the micro solution on a box to effective tensors: the kernel average of the flux.

Effective values travel as rows of d * d + 1 numbers: the tensor, then the density.
"""

import math

import numpy as np

from fe_efa.kernels import Kernel, Rule, space_average
from fe_efa.media.placed import PlacedMedium
from fe_efa.media.samples import clip_eigenvalues, pairs
from fe_efa.micro.plan import Backend, MicroBox, Plan, Response
from fe_efa.support.arrays import Array


def pack(A: Array, density: Array | float) -> Array:
    """Rows from tensors (n, d, d) and densities."""
    return np.column_stack([A.reshape(len(A), -1), np.broadcast_to(density, len(A))])


def unpack(rows: Array) -> tuple[Array, Array]:
    """The tensors (..., d, d) and densities in rows."""
    dim = math.isqrt(rows.shape[-1])
    return rows[..., :-1].reshape(*rows.shape[:-1], dim, dim), rows[..., -1]


def relative_size(change: Array, rows: Array) -> Array:
    """Per row, max |change| / max |entry|, for the tensor or the density, whichever is worse."""
    with np.errstate(all="ignore"):
        tensor = np.abs(change[..., :-1]).max(axis=-1) / np.abs(rows[..., :-1]).max(axis=-1)
        return np.nan_to_num(
            np.maximum(tensor, np.abs(change[..., -1] / rows[..., -1])), nan=np.inf
        )


def box_tensors(backend: Backend, medium: PlacedMedium, plan: Plan, points: Array) -> Array:
    """Effective values at points along the medium's axes, from one box around all of them."""
    box = MicroBox.around(plan, points)
    if backend.tensor and len(points) == 1 and not (medium.divergence or plan.attained):
        return pack(backend.tensor(medium, box, plan, points[0])[None], 1.0)
    response, rules = (
        backend.respond(medium, box, plan, False, points),
        box.sites(medium.divergence),
    )
    rows = _average(response, rules, plan, plan.kernel, points, medium.divergence)
    if not plan.attained:
        return rows
    # At high contrast a kernel's negative lobes can outweigh the rest. There a positive kernel
    # takes over, by degrees, so that the result stays continuous.
    positive = Kernel(1, plan.kernel.q, plan.kernel.beta)
    A, density = unpack(_average(response, rules, plan, positive, points, medium.divergence))
    samples = response.samples
    if samples.pattern is None:
        lowest = np.linalg.eigvalsh(samples.matrices(box.shape))[..., 0]
    else:
        lowest = np.linalg.eigvalsh(samples.pattern)[0] * samples[0, 0]
    bounds = np.array([np.broadcast_to(field, box.shape) for field in (1 / lowest, samples.trace)])
    reciprocal, trace = space_average(bounds, rules, positive, plan.eta, points).T
    A = clip_eigenvalues(np.nan_to_num(A), 0.5 / reciprocal, np.minimum(2 * trace, samples.largest))
    root = np.linalg.inv(np.linalg.cholesky(A))
    sharp, sharp_density = unpack(np.nan_to_num(rows))
    ratios = np.column_stack([np.linalg.eigvalsh(root @ sharp @ root.mT), sharp_density / density])
    excess = np.maximum(ratios - 1, 1 / np.maximum(ratios, 1e-300) - 1).max(axis=1)
    trust = np.clip(2 - 2 * excess, 0, 1)[:, None]
    return trust * np.nan_to_num(rows) + (1 - trust) * pack(A, density)


def _average(
    response: Response,
    rules: list[Rule],
    plan: Plan,
    kernel: Kernel,
    points: Array,
    divergence: bool,
) -> Array:
    flux, density = (
        space_average(response.flux, rules, kernel, plan.eta, points),
        response.samples.density,
    )
    if plan.attained:
        assert response.attained is not None
        flux = flux @ np.linalg.pinv(
            space_average(response.attained, rules, kernel, plan.eta, points)
        )
    if density.ndim:
        density = space_average(
            np.broadcast_to(density, response.flux.shape[2:]), rules, kernel, plan.eta, points
        )
    if response.pattern is not None:
        return pack(flux * response.pattern, density)
    if divergence:
        return pack((flux + flux.mT) / 2, density)
    dim = response.samples.dim
    A, (i, j) = np.empty((len(points), dim, dim)), np.transpose(pairs(dim))
    A[:, i, j] = A[:, j, i] = flux[:, 0]
    return pack(A, density)
