"""The medium that is left when the finer scales are upscaled. Nothing here communicates."""

import math
from dataclasses import replace

import numpy as np

from fe_efa.analysis.local_medium import LocalMedium
from fe_efa.analysis.symbolic.split import SymbolicSplit
from fe_efa.model.formulas.graph import ZERO, node
from fe_efa.model.media.composition import Entry, Terms
from fe_efa.model.media.placed import PlacedMedium
from fe_efa.numerics.line_quadrature import line_rule
from fe_efa.support.arrays import Array, scattered
from fe_efa.upscaling.surrogate.surrogate import Surrogate

_CLOUD = 2**13  # points at which the finer scales are tabulated
# The width of their cloud in longest wavelengths: as a rule, and for a random medium's rare values.
_CLOUD_LENGTHS = 2.3
_RANDOM_CLOUD_LENGTHS = 2**11
_LINES = 8
_LINE_LENGTHS = 20  # the longest line, in shortest wavelengths of the coarser scales
_ROUNDING = 1e-11
_SEPARATION = 0.04  # the error of taking scales apart, over the coarser's curvature per fine period


def cloud_of_slow_parameters(inner: SymbolicSplit, local: LocalMedium) -> Array:
    """Points (n, d) of the local medium that cover the range of `inner`'s slow parameters.

    Evenly scattered points come first, and then points on lines that hit the thin features.
    """
    dim = local.medium.dim
    is_random = bool(local.medium.correlation_lengths)
    width = local.lengths[-1] * (_RANDOM_CLOUD_LENGTHS if is_random else _CLOUD_LENGTHS)
    cloud = local.point + (scattered(_CLOUD, dim) - 0.5) * width
    if is_random or not inner.slow_parameters:
        return cloud
    outer = (length for length in local.lengths if length > 1.001 * (inner.length or 0.0))
    span = min(width, _LINE_LENGTHS * next(outer, width))
    steps = np.tile(span * np.eye(dim), _LINES)
    rule = line_rule(
        inner.locator.switching_function,
        cloud[: _LINES * dim].T - steps / 2,
        steps,
        depth=24,
        parts=16,
    )
    return np.concatenate([cloud, rule.points.T])


def as_medium(surrogate: Surrogate, inner: SymbolicSplit) -> PlacedMedium:
    """The medium whose formula is the surrogate, applied to the slow parameters of `inner`.

    Entries that have a constant ratio in all of the surrogate's tensors keep it exactly.
    """
    looked_up = node(surrogate, *(inner.slow_parameters))
    tensors = surrogate.rows.values.tensor
    size = tensors.shape[-1]
    solid = tensors[tensors[:, 0, 0] > 0]
    ratios = solid / solid[:, :1, :1]
    first = node(Entry(0), looked_up) if len(tensors) > 1 else node(float(tensors[0, 0, 0]))
    entries = []
    for i, j in np.ndindex(size, size):
        ratio = float(np.round(ratios[0, min(i, j), max(i, j)], 12))
        if np.ptp(ratios[:, i, j]) > _ROUNDING:
            entries.append(node(Entry(size * min(i, j) + max(i, j)), looked_up))
        else:
            entries.append(first * ratio if ratio else ZERO)
    densities = surrogate.rows.values.density
    density = node(Entry(size * size), looked_up)
    if np.ptp(densities) <= _ROUNDING * densities.max():
        density = node(float(densities[0]))
    of_A, of_density = inner.factors
    terms = Terms.from_roots([*(entry * of_A for entry in entries), density * of_density])
    return replace(inner.medium, derived=terms, tag=f"{inner.medium.tag}+")


def separation_error(local: LocalMedium, coarser: PlacedMedium, cloud: Array, cut: float) -> float:
    """The relative error of treating the coarser medium as constant over the fine period `cut`.

    The error is proportional to the mean second difference of the coarser medium's logarithm over
    that length, and to the strength of the finer scales. Both are measured on the cloud.
    """

    def levels(medium: PlacedMedium, points: Array) -> Array:
        samples = medium.sample(list(points.T)).softened()
        return np.log(np.broadcast_arrays(samples.trace, samples.density, points[:, 0])[:2])

    cloud = cloud[:_CLOUD]  # the part that is evenly spread
    here = levels(coarser, cloud)
    bend = 0.0
    for step in cut * np.eye(coarser.dim)[list(coarser.axes)]:
        second = levels(coarser, cloud + step) + levels(coarser, cloud - step) - 2 * here
        bend += 2 * float(np.expm1(np.abs(second) / 2).mean(axis=1).max())
    strength = math.sqrt(((levels(local.medium, cloud) - here) ** 2).mean(axis=1).max())
    return _SEPARATION * bend * min(strength, 1.0)
