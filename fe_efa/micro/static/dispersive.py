"""The dispersion that a fine structure adds to its homogenized limit: the fourth-order tensor D.

Long waves obey omega² = A:kk - D::kkkk, with the density folded in. With g_i = e_i + grad chi_i the
static gradients, W(f) the static displacement under a load f, and <.> the local mean:

    e_ij = g_i . a g_j,    w_ij = W(e_ij - density <e_ij> / <density>),
    q_ij = grad w_ij - sum g_k <d_k w_ij>,    D = sym <q_ij . a q_kl> / <density>.

The solves are by conjugate gradients on a periodic grid, with Fourier transforms.
"""

import itertools
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from fe_efa.equations.samples import pairs
from fe_efa.model.media.effective import Effective
from fe_efa.support.arrays import Array, grid_points, open_grid

LOCAL_MODES = 4  # the Fourier modes across a window that count as slow variation
_WEIGHT_WIDTH = 0.09  # the standard deviation of the Gaussian weight, over the window's width
_MOST_ITERATIONS = 400


@dataclass(frozen=True)
class SpectralBox:
    """A grid with odd counts on a box with the edges (r, d): one period, or else a window."""

    edges: Array
    counts: tuple[int, ...]
    is_period: bool
    jumps: bool  # whether the medium is discontinuous, so that exact derivatives would ring

    def offsets(self) -> Array:
        """The vectors (*counts, d) from the middle of the box to its grid points."""
        return (grid_points(self._places) @ self.edges).reshape(*self.counts, -1)

    @property
    def _places(self) -> list[Array]:
        return [(np.arange(n) + 0.5) / n - 0.5 for n in self.counts]

    @cached_property
    def _modes(self) -> list[Array]:
        *first, last = self.counts
        along = [np.fft.fftfreq(n, 1 / n) for n in first]
        return open_grid([*along, np.fft.rfftfreq(last, 1 / last)])

    @cached_property
    def to_corners(self) -> Array:
        """The Fourier symbol that moves a load to the points where the displacements lie."""
        if not self.jumps or len(self.counts) == 1:
            return np.ones(())
        return reduce(
            np.multiply, (np.cos(np.pi * m / n) for m, n in zip(self._modes, self.counts))
        )

    @cached_property
    def wave_vectors(self) -> Array:
        """The symbol (d, *modes) of the gradient, over i; of differences if the medium jumps."""
        rates = [2 * np.pi * m for m in self._modes]
        if self.to_corners.ndim:
            angles = zip(self._modes, self.counts)
            rates = [2 * n * np.tan(np.pi * m / n) * self.to_corners for m, n in angles]
        return np.tensordot(np.linalg.pinv(self.edges), np.array(np.broadcast_arrays(*rates)), 1)

    def forward(self, values: Array) -> Array:
        """The spectrum of values (..., *counts)."""
        return np.fft.rfftn(values, axes=self._axes)

    def backward(self, spectrum: Array) -> Array:
        """The reverse of `forward`."""
        return np.fft.irfftn(spectrum, self.counts, axes=self._axes)

    @property
    def _axes(self) -> tuple[int, ...]:
        return tuple(range(-len(self.counts), 0))

    def local_mean(self, values: Array) -> Array:
        """The local mean of values (..., *counts) at each point.

        In a window it is a low-pass filter, which the mismatch of the sides spoils only near them.
        """
        if self.is_period:
            return values.mean(axis=self._axes, keepdims=True)
        slowness = sum((m / LOCAL_MODES) ** 2 for m in self._modes)
        return self.backward(self.forward(values) * np.exp(-np.square(slowness)))

    @cached_property
    def weights(self) -> Array:
        """The weights of the mean that stands for the middle of the box."""
        weights = np.ones(self.counts)
        if not self.is_period:
            weights = np.exp(-sum(open_grid([(t / _WEIGHT_WIDTH) ** 2 for t in self._places])) / 2)
        return weights / weights.sum()

    def mean(self, values: Array) -> Array:
        """The weighted mean of values (..., *counts) over the box."""
        return (values * self.weights).sum(axis=self._axes)


@dataclass(frozen=True)
class Dispersive:
    """The homogenized values of a fine structure, with its dispersion tensor."""

    limit: Effective
    tensor: Array  # D (d, d, d, d)
    corrector: float  # the largest |chi|: the fine solution is u + chi . grad u


def solve_dispersion(box: SpectralBox, medium: Effective, accuracy: float) -> Dispersive:
    """The dispersion tensor of a medium in divergence form, given at the box's grid points.

    `accuracy` is the relative residual at which the solves stop.
    """
    a = np.ascontiguousarray(np.moveaxis(medium.tensor, (-2, -1), (0, 1)))
    density = medium.density
    dim = len(a)
    k = box.wave_vectors

    def gradient(spectrum: Array) -> Array:
        return box.backward(1j * k * spectrum)

    chi = [_solve(box, a, (1j * k * box.forward(row)).sum(axis=0), accuracy) for row in a]
    g = np.array([gradient(each) for each in chi])
    for i in range(dim):
        g[i, i] += 1.0
    g = _with_unit_means(box, g)
    fluxes = np.einsum("mn...,in...->im...", a, g)
    energies = np.einsum("im...,jm...->ij...", g, fluxes)

    share = density / np.maximum(box.local_mean(density), 1e-3 * density.mean())
    q = np.empty((dim, dim, *g.shape[1:]))
    for i, j in pairs(dim):
        load = energies[i, j] - share * box.local_mean(energies[i, j])
        load -= box.local_mean(load)
        slopes = gradient(_solve(box, a, box.to_corners * box.forward(load), accuracy))
        q[i, j] = q[j, i] = slopes - np.einsum("k...,km...->m...", box.local_mean(slopes), g)
    weighted = np.einsum("mn...,ijn...->ijm...", a * box.weights, q)
    D = q.reshape(dim**2, -1) @ weighted.reshape(dim**2, -1).T
    limit = Effective(box.mean(energies), box.mean(density))

    correctors = box.backward(np.array(chi))
    correctors -= box.local_mean(correctors)
    counted = (box.weights >= box.weights.max() / 3) & (np.trace(a) > 0)
    corrector = float(np.abs(correctors[:, counted]).max(initial=0.0))
    return Dispersive(limit, symmetrised(D.reshape((dim,) * 4)) / limit.density, corrector)


def symmetrised(D: Array) -> Array:
    """The mean of tensors (..., d, d, d, d) over all orders of their indices."""
    orders = list(itertools.permutations(range(-4, 0)))
    return sum(np.moveaxis(D, range(-4, 0), order) for order in orders) / np.array(len(orders))


def _with_unit_means(box: SpectralBox, g: Array) -> Array:
    """Combinations of the gradients (d, d, *counts) whose local means are the unit vectors."""
    if box.is_period:
        return g
    means = np.moveaxis(box.local_mean(g), (0, 1), (-2, -1))
    return np.einsum("...ik,km...->im...", np.linalg.inv(means), g)


def _solve(box: SpectralBox, a: Array, load: Array, accuracy: float) -> Array:
    """The spectrum of the solution w of -div(a grad w) = f, where `load` is the spectrum of f."""
    k = box.wave_vectors
    typical = a.reshape(*a.shape[:2], -1).mean(axis=-1)
    symbol = np.einsum("m...,mn,n...->...", k, typical, k)
    inverse = np.divide(1, symbol, out=np.zeros(symbol.shape), where=symbol > 1e-14 * symbol.max())
    # All modes but the first along the last axis stand for two.
    twice = np.minimum(1 + np.arange(symbol.shape[-1]), 2)

    def dot(one: Array, other: Array) -> float:
        return float(np.vdot(one, twice * other).real)

    w = np.zeros_like(load)
    residual = load.copy()
    direction = inverse * residual
    size = start = dot(residual, direction)
    for _ in range(_MOST_ITERATIONS):
        if size <= accuracy**2 * start:
            break
        flux = np.einsum("mn...,n...->m...", a, box.backward(k * 1j * direction))
        image = (-1j * k * box.forward(flux)).sum(axis=0)
        curvature = dot(direction, image)
        if curvature <= 0:  # all that is left lies in voids
            break
        w += size / curvature * direction
        residual -= size / curvature * image
        improved = inverse * residual
        before = size
        size = dot(residual, improved)
        direction = improved + size / before * direction
    return w
