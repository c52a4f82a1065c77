"""The effective medium: values at the points it was made for, and polynomials between them."""

import zlib
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fe_efa.equations import DIVERGENCE, EQUATIONS, Equation
from fe_efa.equations.elastic import voigt_stiffness
from fe_efa.equations.samples import Samples
from fe_efa.errors import InputError, require_choice, warn
from fe_efa.model.media.effective import OPTIONAL_PARTS, Effective
from fe_efa.model.media.medium import Medium
from fe_efa.model.media.placed import PlacedMedium
from fe_efa.space.cells import CellValues
from fe_efa.support.arrays import (
    Array,
    Coordinates,
    as_points,
    evenly_spread,
    scattered,
)
from fe_efa.support.reprs import counted
from fe_efa.support.vtk import point_cloud
from fe_efa.upscaling.as_medium import medium_of
from fe_efa.upscaling.route import Route
from fe_efa.upscaling.surrogate.interpolation import Interpolated, SpatialInterpolator
from fe_efa.upscaling.surrogate.patches import ALONE, Interpolation

_CHECKSUM_POINTS = 20_000
_LARGE_ERROR = 0.02  # the interpolation error above which `at` warns
_SAME_MEDIUM = 1e-6  # the relative difference of two checksums that rounding can explain


@dataclass(frozen=True, eq=False, repr=False)
class EffectiveField:
    """An effective medium at some points, as `upscale` and `solve` give it.

    Attributes:
        points: The points (n, d): the nodes of a run, or a sample of them if they are very many.
        A: The tensors (n, d, d). For acoustic media, `A` holds 1 / density and `density` holds
            1 / (bulk modulus). For elastic media, `A` holds `C` in Mandel's form.
        C: The stiffness (n, 3, 3) or (n, 6, 6) of an elastic medium, in Voigt's order.
        density: The densities (n,).
        speeds: The speeds of the fastest waves along each axis (n, d).
        error_estimate: For each point, max |error| / max |entry|.
        standard_error: The standard error (n, d, d) of `A` if the medium is random, or else None.
        parameters: The parameters of the micro problems, as they were chosen.
        micro_solves: The number of micro problems that were solved, calibration included.
        form: The form of the equation, which for an acoustic medium is "divergence".
        max_frequency: The highest frequency that the field serves, or None for a homogenized limit.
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
    _by_formula: Callable[[Array], Interpolated] | None = None  # neither stored nor pickled
    _routes: tuple[Route, ...] = ()  # not stored
    _has_gaps: bool = False  # whether an interface may lie unseen between its points

    @property
    def equation(self) -> Equation:
        """The equation in which the field is the coefficient."""
        return EQUATIONS[self.form]

    @property
    def divergence(self) -> bool:
        """Whether the equation is the scalar one in divergence form."""
        return self.equation is DIVERGENCE

    @property
    def C(self) -> Array:
        """The stiffness (n, 3, 3) or (n, 6, 6) of an elastic medium, in Voigt's order."""
        return voigt_stiffness(self.A, self.equation.is_vector)

    @property
    def speeds(self) -> Array:
        """The speeds (n, d) of the fastest waves along each axis."""
        samples = Samples.from_matrices(self.A, self.density)
        return np.column_stack([self.equation.speed(samples, k) for k in range(len(self.points.T))])

    def __repr__(self) -> str:
        speeds = self.speeds
        where = f"{counted(len(self.points), 'point')} in {self.points.shape[1]}D"
        return (
            f"<EffectiveField at {where}: speeds {speeds.min():.4g} to {speeds.max():.4g}, "
            f"estimated error {self.error_estimate.max():.1e}>"
        )

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_by_formula": None}

    def at(self, points: ArrayLike) -> "EffectiveField":
        """The effective medium at other points, without any new solve. Not collective.

        The field of a formula evaluates that formula, and so is correct even next to interfaces.
        Any other field, and one that was stored or pickled, follows the polynomials that upscaling
        has fitted, and is linear between points that have none. A warning comes wherever the
        field cannot know its values; `upscale` has no such limits.

        Args:
            points: An array (n, d), or in 1D a list of numbers.

        Returns:
            The tensors and densities there. The error estimate includes that of the interpolation,
            and is 1 or more where the values are a guess.
        """
        x = as_points(points, self.points.shape[1], "point")
        if not len(x):
            raise InputError("there are no points at which to take the field")
        found = self._interpolated(x)
        self._warn_of_guesses(x, found)
        source = found.source
        optional: dict[str, Any] = values_of(self)[source].optional_parts
        return replace(
            self,
            points=x,
            A=found.values.tensor,
            density=found.values.density,
            error_estimate=self.error_estimate[source] + found.added_error + ~found.is_known,
            standard_error=None if self.standard_error is None else self.standard_error[source],
            bounds=None,
            _interpolation=replace(self._interpolation, labels=self._interpolation.labels[source]),
            _signature=self._signature[:0],
            _cells=None,
            _is_sample=False,
            _by_formula=None,
            _has_gaps=not found.is_known.all() or self._has_gaps or bool(self._cells),
            **optional,
        )

    def _interpolated(self, points: Array) -> Interpolated:
        """The values at the points (n, d): by the formula where it can, or else by coordinates."""
        if self._by_formula is None:
            return self._interpolated_in_space(points)
        found = self._by_formula(points)
        if found.is_known.all():
            return found
        return found.where_known_else(self._in_space(points[~found.is_known]))

    def _interpolated_in_space(self, points: Array) -> Interpolated:
        found = self._in_space(points)
        distance, _ = self._in_space.nearest(points)
        if self.max_frequency:  # such a field is smooth, but only on the scale of a wavelength
            return replace(found, is_known=distance < self.parameters["shortest_wavelength"] / 2)
        if self._has_gaps:
            return replace(found, is_known=distance == 0)
        if self._cells:
            is_hidden = self._cells.contain(points) & (distance > 0)
            return replace(found, is_known=found.is_known & ~is_hidden)
        return found

    def _warn_of_guesses(self, points: Array, found: Interpolated) -> None:
        beyond = self._in_space.lie_beyond(points)
        if beyond.any():
            warn(f"{beyond.sum()} of the points lie beyond those of the field, and get a guess")
        if unknown := (~found.is_known & ~beyond).sum():
            warn(
                f"the field cannot know its values at {unknown} of the points, since its own "
                "points do not show what lies there. They get a guess: call upscale for them"
            )
        elif found.added_error.max() > _LARGE_ERROR and not self.max_frequency:
            warn(
                "the field changes much between its points, so values there may be off by "
                f"{found.added_error.max():.0%}: call upscale for them"
            )

    @cached_property
    def _in_space(self) -> SpatialInterpolator:
        values = Effective(self.A, self.density)
        return SpatialInterpolator(self.points, values, self._interpolation)

    def sample(self, x: Coordinates) -> Samples:
        """The values at any points x: the polynomial of the nearest stored point, or its value."""
        x = [c if k in self._interpolation.axes else np.zeros(()) for k, c in enumerate(x)]
        shape = np.broadcast_shapes(*(np.shape(c) for c in x))
        points = np.stack([np.broadcast_to(c, shape).ravel() for c in x], axis=1)
        values = self._in_space.piecewise(points)
        A = values.tensor.reshape(*shape, *self.A.shape[1:])
        return Samples.from_matrices(A, values.density.reshape(shape))

    def as_function(self, mesh: Any, quantity: str | None = None, degree: int = 1) -> Any:
        """The field as a DOLFINx function, with the values and warnings of `at`. Collective.

        Args:
            mesh: A DOLFINx mesh within the field's domain.
            quantity: "A", "density", or in an elastic medium "C". By default it is the tensor.
            degree: The degree of the discontinuous Lagrange elements, which keep a jump between
                two cells. With 0, each cell has the value at its middle.

        Returns:
            A `dolfinx.fem.Function` that is named after the quantity.
        """
        from fe_efa.space.unstructured.functions import discontinuous_function

        tensor = self.equation.tensor_name
        name = quantity or tensor
        require_choice("the quantity", name, [tensor, "density"])
        shape = getattr(self, name).shape[1:]
        dim = self.points.shape[1]
        return discontinuous_function(
            mesh, dim, degree, shape, name, lambda x: getattr(self.at(x), name)
        )

    def as_medium(self) -> Medium:
        """The field as a medium without fine structure. `WaveProblem` takes the field itself too.

        Returns:
            A `Medium` in the field's form, whose values are those of `at`.
        """
        if self._cells and (crossed := np.count_nonzero(self._cells.crossing)):
            warn(
                f"{crossed} cells of the field's mesh held thin layers or interfaces, "
                "which it may lose as a medium: solve the fine medium with field= instead"
            )
        return medium_of(self._in_space, self.equation, self._interpolated, self.at)

    def to_pyvista(self) -> Any:
        """The field's points as a `pyvista.PolyData`. Not collective.

        Returns:
            The points, with "A" or "C", "density", "speeds" and "error_estimate" as their data.
        """
        tensor = self.equation.tensor_name
        names = (tensor, "density", "speeds", "error_estimate")
        return point_cloud(self.points, {name: getattr(self, name) for name in names})


Fields = EffectiveField | Mapping[str, EffectiveField]


def by_group(fields: Fields) -> dict[str, EffectiveField]:
    """The fields by physical group. A single field gets the group "default"."""
    if isinstance(fields, EffectiveField):
        return {"default": fields}
    return dict(fields)


def with_formula(field: EffectiveField, at: Callable[[Array], Interpolated]) -> EffectiveField:
    """The field with a function that tells its values at any points (n, d) from its formula."""
    return replace(field, _by_formula=at)


def with_gaps(field: EffectiveField, has_gaps: bool) -> EffectiveField:
    """The field, marked by whether an interface may lie unseen between its points."""
    return replace(field, _has_gaps=has_gaps)


def has_gaps(field: EffectiveField) -> bool:
    """Whether an interface may lie unseen between the field's points."""
    return field._has_gaps


def with_routes(field: EffectiveField, routes: Collection[Route]) -> EffectiveField:
    """A copy of the field that records the routes by which it was computed."""
    return replace(field, _routes=tuple(route for route in Route if route in routes))


def routes_of(field: EffectiveField) -> tuple[Route, ...]:
    """The routes that were chosen while the field was computed, in the order of `Route`.

    Cross-checks are not listed. Nor are the routes of solves that were reused from a checkpoint or
    from an earlier field of the same run, and so the result is empty for a loaded field.
    """
    return field._routes


def interpolation_of(field: EffectiveField) -> Interpolation:
    """The patches and polynomials that continue the field between its points."""
    return field._interpolation


def cells_of(field: EffectiveField) -> CellValues | None:
    """The values of the cut cells of the field's mesh, or None if it has none."""
    return field._cells


def values_of(field: EffectiveField) -> Effective:
    """The values at the field's points, with all the optional parts that it has."""
    optional = {name: getattr(field, name) for name in OPTIONAL_PARTS}
    return Effective(field.A, field.density, **optional)


def nearest_values(field: EffectiveField, points: Array) -> Effective:
    """The values at the field's own points that are nearest to the given points (n, d)."""
    return values_of(field)[field._in_space.nearest(points)[1]]


def is_sample(field: EffectiveField) -> bool:
    """Whether the field's points are only a sample of its mesh. A surrogate gives the others."""
    return field._is_sample


def checksum_of(field: EffectiveField) -> Array:
    """The `medium_checksum` of the medium that the field was made for."""
    return field._signature


def medium_checksum(medium: PlacedMedium, points: Array) -> Array:
    """Rows of values by which to recognise the fine medium, be it a formula or a callable.

    They are sampled a little off the points, which may all lie at one phase of the fine structure.
    The last row is a CRC of the gridded data.
    """
    some = points[evenly_spread(len(points), _CHECKSUM_POINTS)]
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
    """Whether the field was computed for this medium, which must have the field's dimension."""
    then = field._signature
    if not len(then):
        raise InputError("a field from `at` cannot serve a run: give the one that it came from")
    now = medium_checksum(medium, field.points)
    differ = (now != then).any(axis=1)  # leaves out shared voids, whose distance is undefined
    difference = Effective.unpacked(then[differ]).distance(Effective.unpacked(now[differ]))
    return not differ[-1] and bool((difference <= _SAME_MEDIUM).all())


def share_guessed(field: EffectiveField, points: Array, smooth: Callable[[], bool]) -> float:
    """The share of the points that neither a value nor a polynomial of the field covers.

    Polynomials count only if `smooth()` says that no jump lies between the stored points.
    """
    if not len(points):
        return 0.0
    tree = field._in_space.tree
    distance, nearest = field._in_space.nearest(points)
    covered = distance <= 1e-9 * np.ptp(field.points)
    if not covered.all() and field._interpolation.polynomials and smooth():
        # A polynomial reaches beyond its points as far as they are apart, and a tenth of them all.
        gap = np.nan_to_num(tree.query(tree.data, k=2)[0][:, -1].max(), posinf=0.0)
        margin = np.ptp(tree.data, axis=0).max() / 10 + gap
        covered |= (field._interpolation.labels[nearest] != ALONE) & (distance <= margin)
    return float(1 - covered.mean())
