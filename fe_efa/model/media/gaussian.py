"""Gaussian random fields that are functions of position alone."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from fe_efa.errors import InputError, require_positive
from fe_efa.support.arrays import Array, Coordinates, open_grid

# The lattice spacing in correlation lengths, and the lattice points used to either side.
# Both leave errors of about 1e-7.
_SPACING = 0.4
_HALF_WIDTH = 7


@dataclass(frozen=True)
class GaussianField:
    """A stationary Gaussian field: zero mean, unit variance and covariance exp(-r^2 / l^2).

    It is white noise on an endless lattice, convolved with exp(-2 r^2 / l^2). The noise is a hash
    of the seed and the lattice index, so that every box, rank and mesh sees the same realisation.
    (A sum of random modes would be a function of position too, but is not ergodic.)

    Args:
        correlation_length: The length l in the covariance.
        seed: Picks the realisation. The fields of a medium that have none get the lowest seeds that
            are free, from 0 and in the order of their names, and so are independent.

    Example:
        The harmonic mean of exp(g) is exp(-1/2).

        >>> rock = fe.Medium("exp(g)", fields={"g": fe.GaussianField(1e-4, seed=1)})
        >>> fe.upscale(rock, [0.3], fe.Upscaling(samples=40, tolerance=0.1)).A.round(1)
        array([[[0.6]]])
    """

    correlation_length: float
    seed: int | None = None

    def __post_init__(self) -> None:
        require_positive("correlation_length", self.correlation_length)
        if not 0 <= (self.seed or 0) < 2**63:
            raise InputError(f"seed must lie between 0 and 2^63 - 1, not {self.seed}")

    def __call__(self, x: Coordinates, realisation: int = 0) -> Array:
        """The values at points given by one broadcastable array per direction."""
        scaled = [np.asarray(c) / (_SPACING * self.correlation_length) for c in x]
        shape = np.broadcast_shapes(*(c.shape for c in scaled))
        if not math.prod(shape):
            return np.zeros(shape)
        state = _mix(_mix(np.array([self.seed or 0], np.uint64)) + np.uint64(realisation))
        distinct, which = zip(*(np.unique(c, return_inverse=True) for c in scaled))
        counts = [len(np.unique(_stencil(c)[0])) for c in distinct]
        on_grid = math.prod(max(n, len(c)) for n, c in zip(counts, distinct))
        if on_grid <= min(20 * math.prod(shape), 4 * math.prod(shape) + 2**24):
            return _on_grid(state, distinct)[tuple(which)]
        points = np.stack([np.broadcast_to(c, shape).ravel() for c in scaled], axis=1)
        chunks = np.array_split(points, 1 + len(points) * (2 * _HALF_WIDTH + 1) ** len(x) // 2**20)
        return np.concatenate([_at_points(state, chunk) for chunk in chunks]).reshape(shape)


def with_seeds(fields: Mapping[str, Any]) -> dict[str, Any]:
    """The fields, with a seed of its own for each random one that has none."""
    random = {name: f for name, f in sorted(fields.items()) if isinstance(f, GaussianField)}
    taken = {f.seed for f in random.values()}
    free = (seed for seed in itertools.count() if seed not in taken)
    seeded = {name: replace(f, seed=next(free)) for name, f in random.items() if f.seed is None}
    return {**fields, **seeded}


def _mix(z: Array) -> Array:
    """The SplitMix64 hash."""
    z = z + np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


def _noise(state: Array, indices: list[Array]) -> Array:
    """Standard normal white noise at the lattice `indices`, as a hash of them and of `state`."""
    for index in indices:
        state = _mix(state ^ index.astype(np.uint64))
    return ndtri(((state >> np.uint64(12)) + 0.5) * 2.0**-52)


def _stencil(x: Array) -> tuple[Array, Array]:
    """The indices (n, 14) of the lattice points near each coordinate, and their weights."""
    indices = np.floor(x).astype(np.int64)[:, None] + np.arange(1 - _HALF_WIDTH, _HALF_WIDTH + 1)
    rim = math.exp(-2 * (_SPACING * _HALF_WIDTH) ** 2)  # taken off, so that the field is continuous
    weights = np.exp(-2 * (_SPACING * (indices - x[:, None])) ** 2) - rim
    return indices, weights * math.sqrt(2 * _SPACING / math.sqrt(math.pi))


def _on_grid(state: Array, axes: tuple[Array, ...]) -> Array:
    """The field on a tensor grid, by one sparse convolution along each axis."""
    lattice = []
    filters = []
    for x in axes:
        indices, weights = _stencil(x)
        used, columns = np.unique(indices, return_inverse=True)
        starts = np.arange(len(x) + 1) * indices.shape[1]
        lattice.append(used)
        filters.append(sparse.csr_array((weights.ravel(), columns.ravel(), starts)))
    values = _noise(state, open_grid(lattice))
    for matrix in filters:
        filtered = matrix @ values.reshape(len(values), -1)
        values = np.moveaxis(filtered.reshape(-1, *values.shape[1:]), 0, -1)
    return values


def _at_points(state: Array, points: Array) -> Array:
    """The field at scattered points (n, d), which are given in lattice spacings."""
    indices, weights = zip(*(_stencil(x) for x in points.T))
    dim = len(indices)
    spread = [
        s.reshape(len(s), *(1,) * k, -1, *(1,) * (dim - 1 - k)) for k, s in enumerate(indices)
    ]
    values = _noise(state, spread)
    for w in reversed(weights):
        values = np.einsum("n...k,nk->n...", values, w)
    return values
