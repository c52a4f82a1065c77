"""The dispersion of effective fields at the nodes of a mesh."""

from collections.abc import Mapping

import numpy as np
from scipy.spatial import KDTree

from fe_efa.model.problem import WaveProblem
from fe_efa.space.discretisation import coordinates_at
from fe_efa.space.subdomain import Subdomain
from fe_efa.support.arrays import Array
from fe_efa.upscaling.field import EffectiveField, nearest_values
from fe_efa.wave.system import System
from fe_efa.wave.terms.layer import layer_taper

_JUMP = 0.3  # a change of a coefficient's logarithm from node to node


def dispersion_at_nodes(
    problem: WaveProblem,
    system: System,
    subdomains: Mapping[str, Subdomain],
    fields: Mapping[str, EffectiveField],
) -> Array:
    """The dispersion tensor D (nodes, d, d, d, d), from the field of each subdomain. Collective.

    D is zero on the boundary and at jumps, where second derivatives mean nothing and modes would
    grow. It fades out in an absorbing layer.
    """
    space = system.space
    x = coordinates_at(space, np.arange(len(space.partition.nodes.mine)))
    points = np.column_stack(x)
    D = np.zeros((len(points), *(len(x),) * 4))
    quadrature_points = [subdomain.quadrature_points for subdomain in subdomains.values()]
    numbers = np.zeros(len(points), dtype=int)
    if len(subdomains) > 1:
        owners = np.repeat(np.arange(len(subdomains)), list(map(len, quadrature_points)))
        numbers = owners[KDTree(np.concatenate(quadrature_points)).query(points)[1]]
    for number, group in enumerate(subdomains):
        if group in fields:
            inside = numbers == number
            D[inside] = nearest_values(fields[group], points[inside]).dispersion
    D[space.boundary(["default"])["default"].nodes] = 0.0
    if len(x) > 1 and system.medium.equation.A_in_cells:
        D[_at_jumps(system)] = 0.0
    if problem.layer:
        D *= layer_taper(problem, x).reshape(-1, 1, 1, 1, 1)
    return D


def _at_jumps(system: System) -> Array:
    space = system.space
    samples = system.medium.nodal.samples
    steep = np.zeros(len(space.partition.nodes.mine), dtype=bool)
    for values in (samples.trace, samples.density):
        logarithm = np.log(np.broadcast_to(values, space.shape)).ravel()
        for axis in range(len(space.bounds)):
            steep |= np.abs(space.derivative(logarithm, axis)) * space.spacing > _JUMP
    return steep
