"""Averaging kernels, and the local averages that they define."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import i0

from fe_efa.errors import InputError, require_positive
from fe_efa.support.arrays import Array

_SMOOTHNESS_OF_OWN = 3  # q of the positive kernel that replaces a user's where one must


@dataclass(frozen=True)
class Kernel:
    """An averaging kernel on [-1, 1] with unit mass: a window times a polynomial.

    Args:
        p: The number of vanishing moments: the integral of t^r K(t) is 0 for r = 1 to p.
        q: Makes the window (1 - t^2)^(q+1). This is the paper's K^{p,q}, which has q continuous
            derivatives and averages with an error of order q + 2.
        beta: Instead of q, makes the window Kaiser's I0(beta sqrt(1 - t^2)), which damps every
            frequency above beta by about exp(-beta).

    Example:
        >>> fe.Kernel(p=1, q=1)([0, 1]).round(4)  # 15/16 (1 - t^2)^2
        array([0.9375, 0.    ])
    """

    p: int
    q: int | None = None
    beta: float | None = None

    def __post_init__(self) -> None:
        if (self.q is None) == (self.beta is None):
            raise InputError("a kernel takes either q or beta")
        for name, value in (("p", self.p), ("q", self.q or 0)):
            if value < 0 or value != int(value):
                raise InputError(f"the kernel's {name} must be a whole number >= 0, not {value}")
        require_positive("the kernel's beta", self.beta)

    def __call__(self, t: ArrayLike) -> Array:
        """The kernel's values K(t), which are zero outside [-1, 1]."""
        at = np.asarray(t, dtype=float)
        order = self.p + 2 + (self.q or 0) + int(self.beta or 0) + 20
        nodes, quadrature = np.polynomial.legendre.leggauss(order)
        both = np.concatenate([nodes, at.ravel()])
        measure = np.concatenate([quadrature * self._window(nodes), np.zeros(at.size)])
        return self._window(at) * _polynomial(both, measure, self.p)[order:].reshape(at.shape)

    def weights(self, t: Array, quadrature: Array | float = 1.0) -> Array:
        """The weights of the kernel average on nodes t (..., n) with the `quadrature` weights.

        The discrete mass is exactly 1, and the discrete moments 1 to p vanish exactly.
        """
        measure = quadrature * self._window(t)
        if np.count_nonzero(measure, axis=-1).min() <= self.p:
            raise InputError(
                f"a kernel with p = {self.p} needs more than {self.p} grid points under it: "
                "widen eta and tau, or refine the grid"
            )
        return measure * _polynomial(t, measure, self.p)

    def describe(self) -> dict[str, Any]:
        """The kernel as it is reported among the parameters of a field."""
        if self.beta is None:
            return {"kernel": "polynomial", "p": self.p, "q": self.q}
        return {"kernel": "kaiser", "p": self.p, "beta": self.beta}

    def _window(self, t: Array) -> Array:
        bump = np.maximum(1 - t * t, 0.0)
        if self.beta is None:
            return bump ** ((self.q or 0) + 1)
        # Subtracting 1 makes the window continuous at |t| = 1, so rounding there cannot matter.
        return (i0(self.beta * np.sqrt(bump)) - 1) / i0(self.beta)


@dataclass(frozen=True)
class OwnKernel(Kernel):
    """A user's function on [-1, 1] as a kernel, scaled to unit mass and otherwise unchanged."""

    digest: str = ""  # a hash of the function's values, which identifies it in the keys of solves
    function: Callable[[Array], ArrayLike] = field(default=np.ones_like, repr=False, compare=False)

    @classmethod
    def of(cls, function: Callable[[Array], ArrayLike]) -> "OwnKernel":
        """The kernel of a function of an array t; raises unless it is finite, even and has mass."""
        t, quadrature = np.polynomial.legendre.leggauss(200)
        values = np.asarray(function(t), dtype=float)
        if values.shape not in ((), t.shape) or not np.isfinite(values).all():
            raise InputError("upscaling.kernel must give one finite number for each t in [-1, 1]")
        values = np.broadcast_to(values, t.shape)
        if np.abs(values - values[::-1]).max() > 1e-9 * np.abs(values).max():
            raise InputError("upscaling.kernel must be even, K(-t) = K(t), as micro solutions are")
        if not quadrature @ values > 1e-9 * (quadrature @ np.abs(values)):
            raise InputError("upscaling.kernel must have a positive integral over [-1, 1]")
        digest = hashlib.sha256(np.round(values / (quadrature @ values), 10).tobytes()).hexdigest()
        return cls(p=0, q=_SMOOTHNESS_OF_OWN, digest=digest[:16], function=function)

    def _window(self, t: Array) -> Array:
        inside = np.abs(t) < 1 - 1e-12
        window = np.zeros(np.shape(t))
        window[inside] = self.function(t[inside])
        return window

    def describe(self) -> dict[str, Any]:
        return {"kernel": f"own {self.digest}"}


def _polynomial(t: Array, measure: Array, degree: int) -> Array:
    """The sum of pi_k(0) pi_k(t) for k <= degree, where pi_k are orthonormal under the measure.

    This Christoffel-Darboux kernel, times the measure, has unit mass and vanishing moments 1 to
    `degree`.
    """
    norm = measure.sum(axis=-1, keepdims=True)
    if degree == 1:  # the usual case, in a third of the time
        mean = (measure * t).sum(axis=-1, keepdims=True) / norm
        centred = t - mean
        return 1 / norm - centred * (mean / (measure * centred**2).sum(axis=-1, keepdims=True))
    total = 1 / norm
    now = np.ones_like(t)
    before = np.zeros_like(t)
    now_at_0 = np.ones_like(norm)
    before_at_0 = np.zeros_like(norm)
    ratio = np.zeros_like(norm)
    for _ in range(degree):
        shift = (measure * t * now * now).sum(axis=-1, keepdims=True) / norm
        now, before = (t - shift) * now - ratio * before, now
        now_at_0, before_at_0 = -shift * now_at_0 - ratio * before_at_0, now_at_0
        previous = norm
        norm = (measure * now * now).sum(axis=-1, keepdims=True)
        ratio = norm / previous
        total = total + now * (now_at_0 / norm)
    return np.broadcast_to(total, t.shape)


@lru_cache(maxsize=256)
def time_weights(kernel: Kernel, steps: int) -> Array:
    """The kernel's weights for the steps 0 to `steps` of a solution that is even in time."""
    weights = kernel.weights(np.arange(-steps, steps + 1) / steps)[steps:].copy()
    weights[1:] *= 2
    return weights


@lru_cache(maxsize=256)
def lobes(kernel: Kernel) -> tuple[float, float]:
    """The first zero of a Kaiser kernel's Fourier transform, and its highest side lobe."""
    assert kernel.beta is not None
    frequencies = kernel.beta + np.arange(0.0, 16.0, 0.125)
    response = np.cos(np.outer(frequencies, np.arange(129) / 128)) @ time_weights(kernel, 128)
    first = int(np.argmax(response <= 0))
    return float(frequencies[first]), float(np.abs(response[first:]).max())


@dataclass(frozen=True)
class PeriodicQuadrature:
    """A quadrature rule along one axis, continued periodically."""

    nodes: Array
    weights: Array
    period: float

    def stencils(self, kernel: Kernel, eta: float, centres: Array) -> tuple[Array, Array]:
        """The node indices and weights, both (centres, n), of the average K_eta at each centre."""
        count = len(self.nodes)
        turns, rest = np.divmod(centres - eta / 2 - self.nodes[0], self.period)
        first = np.searchsorted(self.nodes, self.nodes[0] + rest)
        span = int(eta / self.period * count * 1.001) + 10
        more_turns, index = np.divmod(first[:, None] + np.arange(span), count)
        x = self.nodes[index] - centres[:, None] + (turns[:, None] + more_turns) * self.period
        return index, kernel.weights(x * (2 / eta), self.weights[index])

    def window(self, kernel: Kernel, eta: float, centre: float) -> Array:
        """The weight of every node in the average K_eta around one centre."""
        if self.nodes[0] <= centre - eta / 2 and centre + eta / 2 <= self.nodes[-1]:
            return kernel.weights((self.nodes - centre) * (2 / eta), self.weights)
        index, weights = self.stencils(kernel, eta, np.array([centre]))
        return np.bincount(index[0], weights[0], len(self.nodes))


def space_average(
    fields: Array, rules: Sequence[PeriodicQuadrature], kernel: Kernel, eta: float, points: Array
) -> Array:
    """(K_eta * field)(x) at the points (n, d), for fields (..., n1, .., nd); returns (n, ...)."""
    dim = len(rules)
    centres, which = zip(*(np.unique(x, return_inverse=True) for x in points.T))
    stencils = [rule.stencils(kernel, eta, x) for rule, x in zip(rules, centres)]
    averages = np.empty((len(points), *fields.shape[:-dim]))

    def contract(part: Array, axis: int, members: Array) -> None:
        # Points that share a coordinate share the sum along that axis.
        index, weights = stencils[axis]
        labels = which[axis][members]
        if axis == dim - 1:
            averages[members] = np.einsum("cn...,cn->c...", part[index[labels]], weights[labels])
            return
        order = np.argsort(labels, kind="stable")
        distinct, starts = np.unique(labels[order], return_index=True)
        for label, group in zip(distinct, np.split(members[order], starts[1:])):
            rows = index[label]
            contiguous = rows[-1] - rows[0] == len(rows) - 1
            slab = part[rows[0] : rows[-1] + 1] if contiguous else part[rows]
            contract(np.einsum("n,n...->...", weights[label], slab), axis + 1, group)

    contract(np.moveaxis(fields, range(-dim, 0), range(dim)), 0, np.arange(len(points)))
    return averages
