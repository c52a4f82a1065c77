"""The effective medium: values at the points it was made for, and polynomials between them."""

import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from fe_efa.cells import CellValues
from fe_efa.equations import DIVERGENCE, EQUATIONS, Equation
from fe_efa.equations.elastic import voigt_stiffness
from fe_efa.equations.samples import Samples
from fe_efa.media.effective import Effective
from fe_efa.media.placed import PlacedMedium
from fe_efa.support.arrays import Array, Coordinates, distinct_rows, evenly_spread, scattered
from fe_efa.upscaling.sampling.polynomials import Polynomial

ALONE = -1  # the label of a point that no polynomial serves
_SIGNATURE_POINTS = 20_000
_SAME_MEDIUM = 1e-6  # the relative difference of two signatures that rounding can explain


@dataclass(frozen=True)
class Interpolation:
    """How a field is continued between its points."""

    axes: tuple[int, ...]  # along which it varies
    labels: Array  # the number of each point's polynomial, or ALONE
    polynomials: list[Polynomial]


@dataclass(frozen=True, eq=False)
class EffectiveField:
    """An effective medium at some points, as `upscale` and `solve` give it.

    Attributes:
        points: Those points (n, d): the nodes of a run, or a sample of them if they are very many.
        A: The tensors (n, d, d). Of an acoustic medium they are the inverse of its density, and
            `density` is that of its bulk modulus. Of an elastic one they are `C` in Mandel's form.
        density: The densities (n,).
        error_estimate: For each point, max |error| / max |entry|.
        standard_error: That of each entry (n, d, d) if the medium is random, and otherwise None.
        parameters: What was chosen.
        micro_solves: How many it took, with the pilots.
        form: That of its equation, which for an acoustic medium is "divergence".
        max_frequency: The highest that it was made for, or None if it is the limit of fine scales.
        bounds: A lower and an upper bound on each tensor (n, 2, d, d), or None if none are known.
        dispersion: The tensors D (n, d, d, d, d) of omega² = A:kk / density - D::kkkk, or None if
            they were not asked for.

    Example:
        >>> medium = fe.Medium("(1 + x)*(5 + 4*sin(2*pi*x/eps))", epsilon=1e-5)
        >>> field = fe.upscale(medium, [0, 1])
        >>> field.A.ravel().round(2), bool(field.error_estimate.max() < 1e-3)
        (array([3., 6.]), True)
    """

    points: Array
    A: Array
    density: Array
    error_estimate: Array
    standard_error: Array | None
    parameters: dict[str, Any]
    micro_solves: int
    form: str
    max_frequency: float | None
    bounds: Array | None
    _interpolation: Interpolation = field(repr=False)
    _signature: Array = field(repr=False)
    _cells: CellValues | None = field(default=None, repr=False)
    _is_sample: bool = field(default=False, repr=False)
    dispersion: Array | None = field(default=None, repr=False)

    @property
    def equation(self) -> Equation:
        """The equation whose coefficient it is."""
        return EQUATIONS[self.form]

    @property
    def divergence(self) -> bool:
        """Whether that is in divergence form."""
        return self.equation is DIVERGENCE

    @property
    def C(self) -> Array:
        """The stiffness (n, 3, 3) or (n, 6, 6) of an elastic medium, in Voigt's order."""
        return voigt_stiffness(self.A, self.equation.is_vector)

    @cached_property
    def _distinct(self) -> Array:
        """The first of the points at each place along its axes. Repeats would clog a tree."""
        return distinct_rows(self._along(self.points))[0]

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self._along(self.points[self._distinct]), balanced_tree=False)

    def _nearest(self, along: Array) -> tuple[Array, Array]:
        """The distances from places along its axes to its nearest points, and their indices."""
        distance, nearest = self._tree.query(along)
        return distance, self._distinct[nearest]

    def _along(self, points: Array) -> Array:
        if not self._interpolation.axes:
            return np.zeros((len(points), 1))
        return points[:, self._interpolation.axes]

    def sample(self, x: Coordinates) -> Samples:
        """The values at any points x: the polynomial of the nearest stored point, or its value."""
        x = [c if k in self._interpolation.axes else np.zeros(()) for k, c in enumerate(x)]
        shape = np.broadcast_shapes(*(np.shape(c) for c in x))
        points = self._along(np.stack([np.broadcast_to(c, shape).ravel() for c in x], axis=1))
        distance, nearest = self._nearest(points)
        A = self.A[nearest]
        density = self.density[nearest]
        labels = np.where(distance > 0, self._interpolation.labels[nearest], ALONE)
        for label in np.unique(labels[labels != ALONE]):
            inside = labels == label
            # A polynomial may not fall below half of the nearest stored value.
            lowest = np.linalg.eigvalsh(A[inside])[:, 0] / 2
            values = self._interpolation.polynomials[label](points[inside]).clipped(lowest, np.inf)
            A[inside] = values.tensor
            density[inside] = np.maximum(values.density, density[inside] / 2)
        return Samples.from_matrices(A.reshape(*shape, *A.shape[1:]), density.reshape(shape))


Fields = EffectiveField | Mapping[str, EffectiveField]


def by_group(fields: Fields) -> dict[str, EffectiveField]:
    """The fields by physical group; a single one is that of "default"."""
    if isinstance(fields, EffectiveField):
        return {"default": fields}
    return dict(fields)


def interpolation_of(field: EffectiveField) -> Interpolation:
    """How the field is continued between its points."""
    return field._interpolation


def cells_of(field: EffectiveField) -> CellValues | None:
    """The values of those cells of the field's mesh that have their own."""
    return field._cells


def dispersion_near(field: EffectiveField, points: Array) -> Array:
    """The field's dispersion at the stored points that are nearest to the given ones (n, d)."""
    assert field.dispersion is not None
    return field.dispersion[field._nearest(field._along(points))[1]]


def is_sample(field: EffectiveField) -> bool:
    """Whether the field's points are only a sample of its mesh, between which traits lead."""
    return field._is_sample


def signature_of(field: EffectiveField) -> Array:
    """The `signature` of the medium that the field was made for."""
    return field._signature


def signature(medium: PlacedMedium, points: Array) -> Array:
    """Values of the fine medium by which to know it again, be it a formula or a callable.

    They are taken a little off the points, which may all have one phase of the fine structure.
    The last row is a checksum of the gridded data.
    """
    some = points[evenly_spread(len(points), _SIGNATURE_POINTS)]
    shifts = 1e-4 * np.roll(scattered(len(some) + 1, medium.dim)[1:], 1, axis=1)
    x = some + shifts * (points[len(points) // 2] - some)
    samples = replace(medium, bounds=None).sample(list(x.T))
    rows = Effective.from_samples(samples, (len(x),)).packed()
    checksum = 0
    for grid in medium.grids.values():
        slabs = min(len(grid.values), 1 + grid.values.size // 2**22)
        for slab in np.array_split(grid.values, slabs):
            checksum = zlib.crc32(np.ascontiguousarray(slab, dtype="<f8").data, checksum)
    return np.vstack([rows, np.full(rows.shape[1], 1.0 + checksum)])


def was_made_for(field: EffectiveField, medium: PlacedMedium) -> bool:
    """Whether the field is that of the medium, which has its dimension."""
    now = signature(medium, field.points)
    then = field._signature
    differ = (now != then).any(axis=1)  # which voids in both do not
    difference = Effective.unpacked(then[differ]).distance(Effective.unpacked(now[differ]))
    return not differ[-1] and bool((difference <= _SAME_MEDIUM).all())


def share_guessed(field: EffectiveField, points: Array, smooth: Callable[[], bool]) -> float:
    """The share of the points that neither a value nor a polynomial of the field covers.

    Polynomials count only if `smooth()` says that no jump lies between the stored points.
    """
    if not len(points):
        return 0.0
    tree = field._tree
    distance, nearest = field._nearest(field._along(points))
    covered = distance <= 1e-9 * np.ptp(field.points)
    if not covered.all() and field._interpolation.polynomials and smooth():
        # A polynomial reaches beyond its points as far as they are apart, and a tenth of them all.
        gap = np.nan_to_num(tree.query(tree.data, k=2)[0][:, -1].max(), posinf=0.0)
        reach = np.ptp(tree.data, axis=0).max() / 10 + gap
        covered |= (field._interpolation.labels[nearest] != ALONE) & (distance <= reach)
    return float(1 - covered.mean())
