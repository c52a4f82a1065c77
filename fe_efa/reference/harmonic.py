"""The limit of A = a(x) D in closed form: the harmonic mean of a, times D."""

from collections.abc import Sequence

import numpy as np

from fe_efa.errors import InputError
from fe_efa.kernels import Kernel
from fe_efa.media.placed import PlacedMedium
from fe_efa.micro.plan import MicroBox, Plan
from fe_efa.support.arrays import Array, open_grid


def harmonic_means(
    medium: PlacedMedium, plan: Plan, kernels: Sequence[Kernel], point: Array
) -> tuple[Array, Array]:
    """The tensors and densities under each kernel of width `plan.eta` around a point.

    A box that is one tile of the medium gives the plain mean.
    """
    box = MicroBox.around(plan, point[None])
    rules = box.sites(medium.divergence)
    if box.cells == plan.grid.tile:
        weights = [np.tile(r.weights / r.weights.sum(), (len(kernels), 1)) for r in rules]
    else:
        weights = [
            np.array([r.window(K, plan.eta, x) for K in kernels]) for r, x in zip(rules, point)
        ]
    sums, pattern = np.zeros((2, len(kernels))), None
    for slab in np.array_split(
        np.arange(box.shape[0]), min(box.shape[0], 1 + int(np.prod(box.shape)) // 2**18)
    ):
        A = box.sample(medium, open_grid([rules[0].nodes[slab], *(r.nodes for r in rules[1:])]))
        pattern = A.pattern if pattern is None else pattern
        if A.pattern is None or np.abs(A.pattern - pattern).max() > 1e-12:
            raise InputError(needs_period(medium))
        for total, field in zip(sums, (1 / A[0, 0], A.density)):
            if not field.ndim:
                total += field * weights[0][:, slab].sum(axis=1)
                continue
            part = np.broadcast_to(field, (len(slab), *box.shape[1:]))
            factors = [weights[0][:, slab], *weights[1:]]
            part = part @ factors[-1].T
            for w in factors[-2::-1]:
                part = np.einsum("...nk,kn->...k", part, w)
            total += part
    assert pattern is not None
    return np.multiply.outer(1 / sums[0], pattern), sums[1]


def needs_period(medium: PlacedMedium) -> str:
    """The message for a medium that has no closed form."""
    return (
        f"the method 'homogenized' needs {medium.medium.name}.period and epsilon, or tiled data: "
        "only "
        "A = a(x) D in non-divergence form, and 1D media, have a closed form. 'efa' needs no period"
    )
