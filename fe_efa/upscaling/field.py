"""The effective medium: values at the points it was made for, and polynomials between them."""

import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from fe_efa.cells import CellValues
from fe_efa.equations import DIVERGENCE, EQUATIONS, Equation
from fe_efa.equations.elastic import voigt_stiffness
from fe_efa.equations.samples import Samples
from fe_efa.errors import InputError, warn
from fe_efa.media.effective import Effective
from fe_efa.media.placed import PlacedMedium
from fe_efa.resampling import linear_between
from fe_efa.support.arrays import (
    Array,
    Coordinates,
    as_points,
    distinct_rows,
    evenly_spread,
    scattered,
)
from fe_efa.support.reprs import counted
from fe_efa.upscaling.sampling.polynomials import Polynomial

ALONE = -1  # the label of a point that no polynomial serves
_SIGNATURE_POINTS = 20_000
_BEYOND = 0.01  # of the extent of its points, by which a field reaches further
_ROUGH = 0.02
_SAME_MEDIUM = 1e-6  # the relative difference of two signatures that rounding can explain


@dataclass(frozen=True)
class Interpolation:
    """How a field is continued between its points."""

    axes: tuple[int, ...]  # along which it varies
    labels: Array  # the number of each point's polynomial, or ALONE
    polynomials: list[Polynomial]


@dataclass(frozen=True, eq=False, repr=False)
class EffectiveField:
    """An effective medium at some points, as `upscale` and `solve` give it.

    Attributes:
        points: Those points (n, d): the nodes of a run, or a sample of them if they are very many.
        A: The tensors (n, d, d). Of an acoustic medium they are the inverse of its density, and
            `density` is that of its bulk modulus. Of an elastic one they are `C` in Mandel's form.
        C: The stiffness (n, 3, 3) or (n, 6, 6) of an elastic medium, in Voigt's order.
        density: The densities (n,).
        speeds: Those of the fastest waves along each axis (n, d).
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
    _interpolation: Interpolation
    _signature: Array
    _cells: CellValues | None = None
    _is_sample: bool = False
    dispersion: Array | None = None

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

    @property
    def speeds(self) -> Array:
        """Those of the fastest waves along each axis (n, d)."""
        samples = Samples.from_matrices(self.A, self.density)
        return np.column_stack([self.equation.speed(samples, k) for k in range(len(self.points.T))])

    def __repr__(self) -> str:
        speeds = self.speeds
        where = f"{counted(len(self.points), 'point')} in {self.points.shape[1]}D"
        return (
            f"<EffectiveField at {where}: speeds {speeds.min():.4g} to {speeds.max():.4g}, "
            f"estimated error {self.error_estimate.max():.1e}>"
        )

    def at(self, points: ArrayLike) -> "EffectiveField":
        """The same medium at other points, without any new solve. Not collective.

        It follows the polynomials that upscaling has fitted, and is linear between points that have
        none. An interface lies halfway between the points on its two sides. A warning comes where
        the field's own points do not tell the values; `upscale` has no such limits.

        Args:
            points: An array (n, d), or in 1D a list of numbers.

        Returns:
            Their tensors and densities. The error estimate includes that of linear interpolation.
        """
        x = as_points(points, self.points.shape[1], "point")
        if not len(x):
            raise InputError("there are no points at which to take the field")
        along = self._along(x)
        distance, nearest = self._nearest(along)
        values = Effective.from_samples(self.sample(list(x.T)), (len(x),)).packed()
        doubt = np.zeros(len(x))
        alone = (distance > 0) & (self._interpolation.labels[nearest] == ALONE)
        if alone.any():
            known = Effective(self.A, self.density)[self._distinct].packed()
            between = linear_between(self._tree.data, known, along[alone])
            between = np.where(np.isnan(between), values[alone], between)
            doubt[alone] = Effective.unpacked(between).distance(Effective.unpacked(values[alone]))
            values[alone] = between
        self._warn_of_guesses(along, doubt)
        found = Effective.unpacked(values)
        return replace(
            self,
            points=x,
            A=found.tensor,
            density=found.density,
            error_estimate=self.error_estimate[nearest] + doubt,
            standard_error=None if self.standard_error is None else self.standard_error[nearest],
            bounds=None,
            dispersion=None if self.dispersion is None else self.dispersion[nearest],
            _interpolation=replace(self._interpolation, labels=self._interpolation.labels[nearest]),
            _signature=self._signature[:0],
            _cells=None,
            _is_sample=False,
        )

    def _warn_of_guesses(self, along: Array, doubt: Array) -> None:
        own = self._tree.data
        slack = _BEYOND * np.ptp(own, axis=0) + 1e-12 * np.abs(own).max()
        beyond = ((along < own.min(axis=0) - slack) | (along > own.max(axis=0) + slack)).any(axis=1)
        if beyond.any():
            warn(f"{beyond.sum()} of the points lie beyond those of the field, and get a guess")
        if doubt.max() > _ROUGH and not self.max_frequency:
            warn(
                "the field changes much between its points, so values there may be off by "
                f"{doubt.max():.0%}"
            )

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
    then = field._signature
    if not len(then):
        raise InputError("a field from `at` cannot serve a run: give the one that it came from")
    now = signature(medium, field.points)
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
