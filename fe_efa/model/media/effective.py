"""Effective values: what upscaling finds at each point, in named parts."""

import itertools
import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fe_efa.equations.samples import Samples, clip_eigenvalues
from fe_efa.support.arrays import Array

# The number of axes that each part has at one point. A new part is an entry here and a field below.
_RANKS = {"tensor": 2, "density": 0, "dispersion": 4}
OPTIONAL_PARTS = tuple(_RANKS)[2:]


@dataclass(frozen=True)
class Effective:
    """Effective coefficients at any array of points. They add, scale and index as one array would.

    The optional parts are small corrections with tolerances of their own, so `packed` and the
    norms leave them out. An operation on several values keeps the parts that all of them have.
    """

    tensor: Array  # (..., m, m)
    density: Array  # (...)
    dispersion: Array | None = None  # D (..., d, d, d, d) of omega² = A:kk / density - D::kkkk

    @classmethod
    def of(cls, tensor: Array, density: Array | float = 1.0) -> "Effective":
        """Values from a `tensor`, and a `density` that broadcasts to its leading axes."""
        return cls(tensor, np.broadcast_to(density, tensor.shape[:-2]))

    @classmethod
    def from_samples(cls, samples: Samples, shape: tuple[int, ...]) -> "Effective":
        """The `samples` of a medium as values of the given shape, without any averaging."""
        return cls.of(samples.matrices(shape), samples.density)

    @classmethod
    def unpacked(cls, rows: Array) -> "Effective":
        """The values whose `packed` form is the given rows."""
        size = math.isqrt(rows.shape[-1])
        return cls(rows[..., :-1].reshape(*rows.shape[:-1], size, size), rows[..., -1])

    @classmethod
    def concatenate(cls, parts: Sequence["Effective"]) -> "Effective":
        """Several values joined end to end along the first axis."""
        return _part_by_part(lambda *arrays: np.concatenate(arrays), *parts)

    @property
    def optional_parts(self) -> dict[str, Array]:
        """The optional parts that are present, by name."""
        return {name: part for name in OPTIONAL_PARTS if (part := getattr(self, name)) is not None}

    def packed(self) -> Array:
        """Rows (..., m² + 1) for fits, messages and files: the tensor, then the density."""
        entries = self.tensor.reshape(*self.density.shape, self.tensor.shape[-1] ** 2)
        return np.concatenate([entries, self.density[..., None]], axis=-1)

    def map(self, function: Callable[[Array], Array]) -> "Effective":
        """Apply to each part a function that acts on the leading axes alone."""
        return _part_by_part(lambda part: np.asarray(function(part)), self)

    def __len__(self) -> int:
        return len(self.density)

    def __getitem__(self, index: Any) -> "Effective":
        return self.map(lambda part: part[index])

    def __add__(self, other: "Effective") -> "Effective":
        return _part_by_part(operator.add, self, other)

    def __sub__(self, other: "Effective") -> "Effective":
        return _part_by_part(operator.sub, self, other)

    def __mul__(self, factor: Array | float) -> "Effective":
        """Scale all parts by one number, or by one number for each point."""
        factor = np.asarray(factor)
        return Effective(
            **{
                name: part * factor.reshape(factor.shape + (1,) * rank)
                for name, rank in _RANKS.items()
                if (part := getattr(self, name)) is not None
            }
        )

    def mean(self) -> "Effective":
        """The mean along the first axis."""
        return self.map(lambda part: part.mean(axis=0))

    def std(self) -> "Effective":
        """The sample's standard deviation along the first axis."""
        return self.map(lambda part: part.std(axis=0, ddof=1))

    def replaced(self, index: Array, values: "Effective") -> "Effective":
        """A copy in which the points at `index` have the given values."""

        def overwritten(old: Array, new: Array) -> Array:
            copy = np.array(old, dtype=float)
            copy[index] = new
            return copy

        return _part_by_part(overwritten, self, values)

    @property
    def magnitude(self) -> Array:
        """At each point, the tensor's largest entry."""
        return np.abs(self.tensor).max(axis=(-2, -1))

    def relative_to(self, values: "Effective") -> Array:
        """The size of these changes to `values`: max |change| / max |entry| in the worst part."""
        with np.errstate(all="ignore"):
            tensor = self.magnitude / values.magnitude
            density = np.abs(self.density / values.density)
        return np.nan_to_num(np.maximum(tensor, density), nan=np.inf)

    def distance(self, reference: "Effective") -> Array:
        """At each point, the relative difference from the reference."""
        return (self - reference).relative_to(reference)

    def is_positive(self) -> Array:
        """Where the tensor is positive definite and the density positive, for finite values."""
        return (np.linalg.eigvalsh(self.tensor)[:, 0] > 0) & (self.density > 0)

    def clipped(self, low: Array | float, high: Array | float) -> "Effective":
        """The nearest values (n,) whose tensors have their eigenvalues in [low, high]."""
        return replace(self, tensor=clip_eigenvalues(self.tensor, low, high))


def _part_by_part(function: Callable[..., Array], *values: Effective) -> Effective:
    """The function applied to the tensors of all the values, then to their densities, and so on."""
    found = {}
    for name in _RANKS:
        parts = [getattr(each, name) for each in values]
        if all(part is not None for part in parts):
            found[name] = function(*parts)
    return Effective(**found)


def slowing(values: Effective, D: Array) -> Array:
    """The largest beta = D::kkkk / (A:kk / density)² over the directions k, at each point.

    D (..., d, d, d, d) is the dispersion tensor that goes with the values. A wave of the frequency
    omega is slowed by the fraction beta omega² / 2.
    """
    dim = D.shape[-1]
    steps = np.array([k for k in itertools.product(range(-2, 3), repeat=dim) if k > (0,) * dim])
    largest = np.zeros(values.density.shape)
    for k in steps[np.gcd.reduce(steps, axis=1) == 1]:
        squared_frequency = values.tensor @ k @ k / values.density
        largest = np.maximum(largest, D @ k @ k @ k @ k / squared_frequency**2)
    return largest
