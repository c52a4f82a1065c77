"""From the micro solutions on a box to effective values: the kernel average of the flux."""

import numpy as np

from fe_efa.equations.equation import Response
from fe_efa.micro.backend import Backend
from fe_efa.micro.box import MicroBox
from fe_efa.micro.parameters import MicroParameters
from fe_efa.model.media.effective import Effective
from fe_efa.model.media.placed import PlacedMedium
from fe_efa.numerics.kernels import Kernel, space_average
from fe_efa.support.arrays import Array

_STEEP = 1.4  # if two kernels' averages differ by more than this ratio, neither is reliable


def solve_at(
    backend: Backend, medium: PlacedMedium, micro_parameters: MicroParameters, points: Array
) -> Effective:
    """Effective values at points along the medium's axes, from one box around all of them."""
    return solve_and_flag_steep(backend, medium, micro_parameters, points)[0]


def solve_and_flag_steep(
    backend: Backend, medium: PlacedMedium, micro_parameters: MicroParameters, points: Array
) -> tuple[Effective, Array]:
    """The effective values of `solve_at`, and a mask of the points where they are unreliable.

    At those points the medium varies so steeply that the average depends much on the kernel.
    """
    nowhere = np.zeros(len(points), dtype=bool)
    box = MicroBox.around(micro_parameters, points)
    shortcut = backend.shortcuts.get(medium.equation)
    if shortcut and len(points) == 1 and not micro_parameters.uses_mean_strain:
        return Effective.of(shortcut(medium, box, micro_parameters, points[0])[None]), nowhere
    if micro_parameters.is_static:
        from fe_efa.micro.static.relaxed import relax

        response = relax(medium, box)
    else:
        model = backend.model(medium, box, micro_parameters, points)
        response = medium.equation.respond(
            model, medium.dim, with_strain=micro_parameters.uses_mean_strain
        )
        response = backend.response(model, response)
    values = average_flux(medium, box, response, micro_parameters, micro_parameters.kernel, points)
    if not micro_parameters.uses_mean_strain:
        return values, nowhere
    return _blend(values, _positive_average(medium, box, response, micro_parameters, points))


def average_flux(
    medium: PlacedMedium,
    box: MicroBox,
    response: Response,
    micro_parameters: MicroParameters,
    kernel: Kernel,
    points: Array,
) -> Effective:
    """F = K_eta * flux, the paper's (2.4), for each unit strain: the entries of the tensor.

    With `uses_mean_strain`, the tensor is instead the matrix that maps the averaged strain to F.
    """
    rules = box.quadrature_points(medium.equation)

    def average(field: Array) -> Array:
        return space_average(field, rules, kernel, micro_parameters.eta, points)

    flux = average(response.flux)
    if micro_parameters.uses_mean_strain:
        assert response.strain is not None
        flux = flux @ np.linalg.pinv(average(response.strain))
    density = response.samples.density
    if density.ndim:
        density = average(np.broadcast_to(density, box.shape))
    if response.pattern is not None:
        return Effective.of(flux * response.pattern, density)
    return Effective.of(medium.equation.tensor(flux, medium.dim), density)


def _positive_average(
    medium: PlacedMedium,
    box: MicroBox,
    response: Response,
    micro_parameters: MicroParameters,
    points: Array,
) -> Effective:
    """The effective values under a kernel without negative lobes, clipped to a plausible range.

    The range is from half the harmonic mean of A's smallest eigenvalue to twice the mean of A's
    trace, and not beyond A's largest value.
    """
    kernel = Kernel(1, micro_parameters.kernel.q, micro_parameters.kernel.beta)
    values = average_flux(medium, box, response, micro_parameters, kernel, points)
    A = response.samples
    fields = [
        np.broadcast_to(f, box.shape) for f in (1 / A.smallest_eigenvalue(box.shape), A.trace)
    ]
    rules = box.quadrature_points(medium.equation)
    compliance, trace = space_average(
        np.array(fields), rules, kernel, micro_parameters.eta, points
    ).T
    return values.map(np.nan_to_num).clipped(0.5 / compliance, np.minimum(2 * trace, A.largest))


def _blend(high_order: Effective, safe: Effective) -> tuple[Effective, Array]:
    """The values of the high-order kernel where they are near the safe ones, else the safe ones.

    At high contrast a kernel's negative lobes can outweigh the rest. The safe values take over
    gradually, as the ratio of the two goes from 1.5 to 2, so that the result stays continuous. Also
    returns a mask of the points at which the two differ so much that neither is reliable.
    """
    high_order = high_order.map(np.nan_to_num)
    root = np.linalg.inv(np.linalg.cholesky(safe.tensor))
    by_direction = np.linalg.eigvalsh(root @ high_order.tensor @ root.mT)
    ratios = np.column_stack([by_direction, high_order.density / safe.density])
    worst = np.maximum(ratios, 1 / np.maximum(ratios, 1e-300)).max(axis=1)
    trust = np.interp(worst, [1.5, 2.0], [1.0, 0.0])
    return high_order * trust + safe * (1 - trust), worst > _STEEP
