"""The limit of A = a(x) D in closed form, the paper's (3.1): the harmonic mean of a, times D."""

from collections.abc import Sequence

import numpy as np

from fe_efa.errors import InputError
from fe_efa.kernels import Kernel
from fe_efa.media.effective import Effective
from fe_efa.media.placed import PlacedMedium
from fe_efa.micro.box import MicroBox
from fe_efa.micro.plan import Plan
from fe_efa.support.arrays import Array, open_grid

_SLAB = 2**18  # samples taken at once


def harmonic_means(
    medium: PlacedMedium, plan: Plan, kernels: Sequence[Kernel], point: Array
) -> Effective:
    """The limit of the medium under each of the kernels, of width `plan.eta` around the point.

    A box that is one tile of the medium gives the plain mean.
    """
    box = MicroBox.around(plan, point[None])
    rules = box.sites(medium.equation)
    if box.cells == plan.grid.tile:
        weights = [np.tile(r.weights / r.weights.sum(), (len(kernels), 1)) for r in rules]
    else:
        weights = [
            np.array([r.window(K, plan.eta, x) for K in kernels]) for r, x in zip(rules, point)
        ]
    compliance = np.zeros(len(kernels))
    density = np.zeros(len(kernels))
    pattern = None
    planes = box.shape[0]
    for slab in np.array_split(np.arange(planes), min(planes, 1 + box.node_count // _SLAB)):
        A = box.sample(medium, open_grid([rules[0].nodes[slab], *(r.nodes for r in rules[1:])]))
        if pattern is None:
            pattern = A.pattern
        if A.pattern is None or np.abs(A.pattern - pattern).max() > 1e-12:
            raise InputError(needs_period(medium))
        on_slab = [weights[0][:, slab], *weights[1:]]
        compliance += _weighted_sums(1 / A[0, 0], on_slab)
        density += _weighted_sums(A.density, on_slab)
    assert pattern is not None
    return Effective(np.multiply.outer(1 / compliance, pattern), density)


def _weighted_sums(field: Array, weights: list[Array]) -> Array:
    """The sum of a field for each kernel, given their weights (kernels, nodes) along each axis."""
    if not field.ndim:
        return field * weights[0].sum(axis=1)
    sums = np.broadcast_to(field, [w.shape[1] for w in weights]) @ weights[-1].T
    for w in reversed(weights[:-1]):
        sums = np.einsum("...nk,kn->...k", sums, w)
    return sums


def needs_period(medium: PlacedMedium) -> str:
    """The message for a medium that has no closed form."""
    return (
        f"the method 'homogenized' needs {medium.name}.period and epsilon, or tiled data: only "
        "A = a(x) D in non-divergence form, and 1D media, have a closed form. 'efa' needs no period"
    )
