"""The finite-element back end for micro problems: what is computed on a `StencilBox`."""

from functools import reduce

import numpy as np

from fe_efa.equations import NONDIVERGENCE
from fe_efa.equations.samples import Samples
from fe_efa.micro.backend import Backend, growth_factor
from fe_efa.micro.box import MicroBox
from fe_efa.micro.parameters import MicroParameters
from fe_efa.micro.wave.operators import adjoint_operator
from fe_efa.micro.wave.stencil_box import StencilBox, duhamel_forcing
from fe_efa.model.media.placed import PlacedMedium
from fe_efa.support.arrays import Array


def adjoint_tensor(
    medium: PlacedMedium, box: MicroBox, micro_parameters: MicroParameters, point: Array
) -> Array:
    """The whole non-divergence tensor at one point, from one solve instead of one for each entry.

    The adjoint solution that starts from the kernel has a time average rho, which is the local
    form of the invariant measure (1.5). The tensor is the sum of rho A, as in (1.4).
    """
    model = StencilBox(medium, box, micro_parameters, point[None], adjoint_operator)
    A = model.in_slots
    windows = [
        r.window(micro_parameters.kernel, micro_parameters.eta, x) / r.weights
        for r, x in zip(model.quadrature_points, point)
    ]
    kernel = _product(model, windows)
    mass: Array | float = 1.0
    if model.degree > 1:
        mass = _product(model, [rule.weights for rule in model.quadrature_points])
    if A.pattern is not None:
        # For A = a D, the product a rho obeys the forward equation.
        return (mass * model.average(kernel * A[0, 0], outward=True)).sum() * A.pattern
    rho = mass * model.average(kernel, outward=True)
    sums = {ij: np.asarray((rho * a).sum()) for ij, a in A.entries.items()}
    return Samples(A.size, sums, A.density).matrices(())


def growth(medium: PlacedMedium, box: MicroBox, micro_parameters: MicroParameters) -> float:
    """The `growth_factor` of a solution that starts from A's oscillation, faded at the sides."""
    model = StencilBox(medium, box, micro_parameters)
    entries = reduce(np.add, model.in_slots.entries.values())
    fades = [
        np.sin(np.pi * (r.nodes - r.nodes[0]) / r.period) ** 2 for r in model.quadrature_points
    ]
    start = (entries - entries.mean()) * _product(model, fades)
    return growth_factor(
        lambda weights: model.solve(start, duhamel_forcing(weights)), len(model.weights)
    )


def _product(model: StencilBox, factors: list[Array]) -> Array:
    """The product of one function along each axis, in slot order."""
    return reduce(np.multiply, (model.axis_to_slots(f, k) for k, f in enumerate(factors)))


MATRIX_FREE = Backend(
    "fe",
    StencilBox,
    growth,
    shortcuts={NONDIVERGENCE: adjoint_tensor},
    high_order=True,
    merges_sparingly=(NONDIVERGENCE,),
)
