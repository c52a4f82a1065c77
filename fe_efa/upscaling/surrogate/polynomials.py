"""Least-squares polynomials on scattered points, and where to sample for them."""

from dataclasses import dataclass

import numpy as np

from fe_efa.model.media.effective import Effective
from fe_efa.support.arrays import Array

DEGREES = (0, 1, 2, 3, 4, 6, 8, 10, 12, 16, 20, 24)
MOST_TERMS = 300
_INDEPENDENT = 0.2  # rows of a design are independent above this singular value; a row has about 1


@dataclass(frozen=True)
class Basis:
    """Products of Chebyshev polynomials on a box."""

    centre: Array
    half_width: Array
    exponents: Array  # (terms, d)

    @classmethod
    def on(cls, points: Array, degree: int) -> "Basis":
        """The basis of a total degree on the bounding box of the points (n, m).

        Along each axis the degree stays below the number of distinct coordinates.
        """
        low = points.min(axis=0)
        high = points.max(axis=0)
        size = np.where(high > low, high - low, 1.0)
        exponents: list[tuple[int, ...]] = [()]
        for x in ((points - low) / size).T:
            levels = len(np.unique(np.round(x * 1e9)))  # distinct up to rounding
            exponents = [
                (*e, k) for e in exponents for k in range(min(levels, degree - sum(e) + 1))
            ]
        return cls((low + high) / 2, size / 2, np.array(exponents, dtype=int))

    def __len__(self) -> int:
        return len(self.exponents)

    def matrix(self, points: Array) -> Array:
        """The basis functions (points, terms). From 5% beyond the box they are held constant."""
        unit = np.clip((points - self.centre) / self.half_width, -1.05, 1.05)
        result = np.ones((len(points), len(self)))
        for x, exponents in zip(unit.T, self.exponents.T):
            result *= np.polynomial.chebyshev.chebvander(x, exponents.max())[:, exponents]
        return result

    def evaluate(self, coefficients: Array, points: Array) -> Array:
        """The values (points, channels) of the polynomial with coefficients (terms, channels)."""
        chunks = np.array_split(points, 1 + len(points) * len(self) // 2**20)
        return np.concatenate([self.matrix(chunk) @ coefficients for chunk in chunks])


@dataclass(frozen=True)
class Polynomial:
    """A polynomial whose values are effective tensors and densities."""

    basis: Basis
    coefficients: Array  # (terms, packed values)

    def __call__(self, points: Array) -> Effective:
        return Effective.unpacked(self.basis.evaluate(self.coefficients, points))


def least_squares(matrix: Array, values: Array, weights: Array) -> Array:
    """The coefficients that minimise the weighted residual."""
    return np.linalg.lstsq(matrix * weights[:, None], values * weights[:, None], rcond=1e-9)[0]


def extend_design(matrix: Array, chosen: list[int], count: int) -> list[int]:
    """Choose rows of a basis `matrix` to sample at, each where the fit so far has most variance.

    The result extends `chosen` until `count` rows carry independent information. It can be longer
    than `count`, since rows chosen before may lie close together.
    """
    left, singular, _ = np.linalg.svd(matrix, full_matrices=False)
    rows = left[:, singular > 1e-9 * singular[0]] * np.sqrt(len(matrix))
    independent = np.linalg.matrix_rank(rows[chosen], tol=_INDEPENDENT) if chosen else 0
    count = min(len(chosen) + count - int(independent), len(rows))
    covariance = np.linalg.inv(rows[chosen].T @ rows[chosen] + 1e-4 * np.eye(rows.shape[1]))
    variance = np.einsum("ij,ij->i", rows @ covariance, rows)
    # Symmetric meshes are full of ties. A small fixed tilt decides them, so that rounding does not.
    tilt = 1 + 1e-3 * (np.arange(len(rows)) * 0.6180339887 % 1)
    chosen = list(chosen)
    while len(chosen) < count:
        variance[chosen] = -np.inf
        chosen.append(int(np.argmax(variance * tilt)))
        gain = covariance @ rows[chosen[-1]]
        gain /= np.sqrt(1 + rows[chosen[-1]] @ gain)
        covariance -= np.outer(gain, gain)
        variance -= (rows @ gain) ** 2
    return chosen
