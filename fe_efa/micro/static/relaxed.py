"""The static response of a micro box: the limit of long times, in which no slow layer lags."""

import itertools

import numpy as np

from fe_efa.equations.elastic import voigt_index
from fe_efa.equations.equation import Response
from fe_efa.equations.samples import Samples
from fe_efa.micro.box import MicroBox, entries_along
from fe_efa.micro.static.displacements import solve_elements
from fe_efa.micro.static.elements import of_voxels
from fe_efa.micro.static.network import Network, ahead, solve_network
from fe_efa.model.media.placed import PlacedMedium
from fe_efa.support.arrays import Array

_ACCURACY = 1e-5  # the relative error allowed in the energy
_ELASTIC_ACCURACY = 1e-4


def can_relax(medium: PlacedMedium, scalar: bool) -> bool:
    """Whether `relax` can solve for the medium. `scalar` says that A = a(x) D with a constant D."""
    equation = medium.equation
    if len(medium.axes) == 1 or equation.has_harmonic_limit(scalar, medium.dim):
        return True
    return equation.minimises_energy and not medium.couples_other_axes


def relax(medium: PlacedMedium, box: MicroBox) -> Response:
    """Static solutions in a box of degree 1, of which every other is a linear combination."""
    A = box.sample(medium)
    equation = medium.equation
    pattern = equation.scalar_pattern(A)
    if pattern is not None:
        flux = np.ones((1, 1, *box.shape))
        return Response(flux, flux / A[0, 0], A, pattern)
    if equation.is_vector:
        strain = _elastic_strains(medium, box, A)
        return Response(np.array(equation.flux(A, strain)), strain, A)
    count = equation.strain_count(medium.dim)
    strain = np.eye(count).reshape(count, count, *(1,) * len(box.shape)) * np.ones(box.shape)
    if len(medium.axes) > 1 and equation.minimises_energy:
        for k, gradient in zip(medium.axes, _gradients(medium, box, A)):
            strain[list(medium.axes), k] = gradient
    else:
        _through_layers(medium, A, strain)
    return Response(np.array(equation.flux(A, strain)), strain, A)


def _elastic_strains(medium: PlacedMedium, box: MicroBox, A: Samples) -> Array:
    """The strains (m, strains, *cells) of the static solutions in an elastic medium.

    Layers are loaded by a unit traction across them or by a unit strain along them.
    """
    if len(medium.axes) == 1:
        across = [voigt_index(medium.axes[0], axis, medium.dim) for axis in range(medium.dim)]
        given = np.eye(A.size) * np.ones((*box.shape, 1, 1))
        given[:, across] = A.matrices(box.shape)[:, across] / A.typical
        return np.moveaxis(np.linalg.inv(given), 0, -1)
    h = np.array(box.grid.size)
    to_space = np.eye(medium.dim)[list(medium.axes)] * (h.max() / h)[:, None]
    unit = A.largest
    elements = of_voxels(A.map(lambda entry: entry / unit), box.shape, to_space)
    return solve_elements(elements, _ELASTIC_ACCURACY).strains()


def _through_layers(medium: PlacedMedium, A: Samples, strain: Array) -> None:
    """Set the strain across the layers, in place, so that the flux through them is constant."""
    equation = medium.equation
    derivative = np.zeros(equation.derivative_shape(medium.dim))
    derivative[(medium.axes[0],) * derivative.ndim] = 1.0
    across = int(np.argmax(equation.as_strain(derivative)))
    fluxes = equation.flux(A, strain)
    through = fluxes[min(across, len(fluxes) - 1)]
    strain[across] = -through / through[across]
    strain[across, across] = A.typical / through[across]


def _gradients(medium: PlacedMedium, box: MicroBox, A: Samples) -> list[Array]:
    """The gradients (axes, *cells) under a unit mean gradient along each of the box's axes."""
    h = np.array(box.grid.size)
    units = np.eye(len(h), dtype=np.int64)
    potentials = solve_network(_network(entries_along(A, medium.axes), h, box.shape), _ACCURACY)
    gradients = []
    for k, periodic in enumerate(potentials.periodic):
        rises = [ahead(periodic, unit) - periodic + unit[k] for unit in units]
        in_cells = [_between(rise, set(range(len(h))) - {m}, -1) for m, rise in enumerate(rises)]
        gradients.append(np.array([rise * h[k] / step for rise, step in zip(in_cells, h)]))
    return gradients


def _network(entries: dict[tuple[int, int], Array], h: Array, shape: tuple[int, ...]) -> Network:
    """The network of lumped multilinear elements. Mixed entries of A give diagonal edges."""
    axes = set(range(len(h)))
    units = np.eye(len(h), dtype=np.int64)
    scale = entries[0, 0].mean() / h[0] ** 2
    scaled = {
        (i, j): np.broadcast_to(a / (h[i] * h[j] * scale), shape) for (i, j), a in entries.items()
    }
    offsets = list(units)
    weights = [_between(scaled[k, k], axes - {k}, 1) for k in range(len(h))]
    uniform = [float(w.mean()) for w in weights]
    for i, j in itertools.combinations(range(len(h)), 2):
        if (i, j) in scaled:
            on_faces = _between(scaled[i, j], axes - {i, j}, 1) / 2
            offsets += [units[i] + units[j], units[i] - units[j]]
            weights += [on_faces, -np.roll(on_faces, 1, j)]
            uniform += [0.0, 0.0]
    return Network(np.array(offsets), np.array(weights), np.array(uniform))


def _between(values: Array, axes: set[int], shift: int) -> Array:
    """The means of neighbours along those axes: with the one before if shift is 1, else after."""
    for axis in axes:
        values = (values + np.roll(values, shift, axis)) / 2
    return values
