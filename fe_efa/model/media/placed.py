"""A medium in its domain: evaluated at points, continued outside the domain, and checked."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from fe_efa.equations import Equation
from fe_efa.equations.samples import Pair, Samples, is_positive, pairs
from fe_efa.errors import InputError, format_point
from fe_efa.model.formulas.comparisons import warn_of_idle_comparisons
from fe_efa.model.formulas.formula import can_jump
from fe_efa.model.formulas.graph import Evaluator, names_in
from fe_efa.model.media import validation
from fe_efa.model.media.composition import Composed, Terms, compose, epsilon_name
from fe_efa.model.media.effective import Effective
from fe_efa.model.media.forms import FORMS, Form
from fe_efa.model.media.gaussian import GaussianField
from fe_efa.model.media.gridded import GriddedField
from fe_efa.model.media.medium import Field, Medium, materials_of
from fe_efa.support.arrays import AXES, Array, Coordinates, scattered_in

_REGION_POINTS = 4096  # samples from which the bounding box of a region is found


@dataclass(frozen=True, eq=False)
class PlacedMedium:
    """A medium in `dim` dimensions, with the domain's bounds (d, 2) if they are known.

    Outside the bounds a formula holds as it stands, and is mirrored only if it is invalid there.
    Gridded data are mirrored, or wrapped along the `periodic` axes.
    """

    medium: Medium
    dim: int
    bounds: Array | None = None
    periodic: tuple[int, ...] = ()
    group: str = "default"  # the physical group of the mesh that the medium fills
    realisation: int = 0  # of the random fields
    all_axes: bool = False  # whether to treat the medium as varying along every axis
    voids: bool = False  # whether A may be zero in places, and the density with it
    # For a medium that upscaling has derived from the user's, such as a frozen one: the expressions
    # that replace the user's, and a tag that tells its solves from those of other media.
    derived: Terms | None = None
    tag: str = ""

    def __post_init__(self) -> None:
        if self.derived:
            return
        if self.equation.is_vector and self.dim == 1:
            raise InputError(
                'form = "elastic" needs a 2D or 3D domain; along a line, each of its waves obeys '
                'form = "divergence"'
            )
        key = self.equation.tensor_name
        for material in materials_of(self.medium):
            rows = len(material.values.get(key, [[]]))
            if rows not in (1, self.size):
                name = self.name_of(material.medium)
                raise InputError(f"{name}.{key} is {rows} by {rows}, but the domain is {self.dim}D")
        if absent := self.names & set(AXES[self.dim :]):
            raise InputError(f"{self.name} uses {min(absent)}, but the domain is {self.dim}D")
        for key, grid in self.grids.items():
            if max(grid.directions) >= self.dim:
                raise InputError(
                    f"field '{key}' varies along {AXES[max(grid.directions)]}, but the domain is "
                    f"{self.dim}D: check its shape and axes"
                )
            if self.bounds is not None:
                grid.require_cover(key, self._bounds_of(key))

    @property
    def key(self) -> str:
        """The medium's table in a case file, which no other medium of the problem shares."""
        if self.group == "default":
            return "medium"
        return f"medium.groups.{self.group}"

    @property
    def name(self) -> str:
        """The medium's name in messages."""
        return self.name_of(self.medium)

    def name_of(self, medium: Medium) -> str:
        """The name in messages of this medium, or of one of its regions or phases."""
        return self.key if medium.name == "medium" else medium.name

    @property
    def epsilon(self) -> float | None:
        """The user's guess at the size of the fine structure; of several, the least."""
        return min(self.epsilons.values(), default=None)

    @cached_property
    def epsilons(self) -> dict[str, float]:
        """The epsilon of each material that has one, by its name in the expression graph."""
        found = {each.number: each.medium.epsilon for each in materials_of(self.medium)}
        return {epsilon_name(k): epsilon for k, epsilon in found.items() if epsilon}

    @cached_property
    def composed(self) -> Composed:
        """The expression graph of the medium as the user gave it, with its materials' nodes."""
        return compose(materials_of(self.medium), self.dim, self.size)

    @property
    def terms(self) -> Terms:
        """The expressions for A and the density: the `derived` ones, or else the user's."""
        return self.derived or self.composed.terms

    def material_at(self, point: Iterable[float]) -> Medium:
        """The region that holds the point as a medium of its own, or else the medium."""
        [number] = self.material_numbers(np.array([list(point)], dtype=float))
        materials = materials_of(self.medium)
        return next(each.medium for each in materials if each.number == materials[number].number)

    def material_numbers(self, points: Array) -> Array:
        """For each of the points (n, d), the index in `materials_of` of the material there."""
        tests = self.composed.tests
        numbers = np.zeros(len(points), dtype=int)
        for k, holds in enumerate(Evaluator(tests)(self.inputs(list(points.T), names_in(tests)))):
            numbers = np.where(holds, k, numbers)
        return numbers

    def _bounds_of(self, key: str) -> Array:
        """The bounds (d, 2) of the part of the domain in which the field `key` is used."""
        assert self.bounds is not None
        materials = materials_of(self.medium)
        uses = np.array([key in material.names for material in materials])
        if uses.all() or key in names_in(self.composed.tests):
            return self.bounds
        points = scattered_in(self.bounds, _REGION_POINTS)
        used = points[uses[self.material_numbers(points)]]
        return np.column_stack([used.min(0, initial=np.inf), used.max(0, initial=-np.inf)])

    @property
    def form(self) -> Form:
        """The form in which the medium was given."""
        return FORMS[self.medium.form]

    @property
    def equation(self) -> Equation:
        """The wave equation of the medium's form."""
        return self.form.equation

    @property
    def size(self) -> int:
        """The number of rows of A."""
        return self.equation.matrix_size(self.dim)

    @cached_property
    def names(self) -> set[str]:
        """The names that the medium depends on; a callable may depend on every coordinate."""
        return names_in(self.terms.roots)

    @cached_property
    def fields(self) -> dict[str, Field]:
        """The fields in use."""
        return {key: value for key, value in self.medium.fields.items() if key in self.names}

    @cached_property
    def grids(self) -> dict[str, GriddedField]:
        """The gridded fields in use."""
        return {key: f for key, f in self.fields.items() if isinstance(f, GriddedField)}

    @cached_property
    def correlation_lengths(self) -> list[float]:
        """The correlation lengths of the random fields in use."""
        return [f.correlation_length for f in self.fields.values() if isinstance(f, GaussianField)]

    @cached_property
    def axes(self) -> tuple[int, ...]:
        """The axes along which the medium varies. Micro boxes need no extent along the others."""
        if self.all_axes or self.correlation_lengths:
            return tuple(range(self.dim))
        from_grids = {k for grid in self.grids.values() for k in grid.directions}
        return tuple(k for k in range(self.dim) if AXES[k] in self.names or k in from_grids)

    @property
    def stationary(self) -> bool:
        """Whether the medium is known to have no slow variation."""
        return not self.names & set(AXES) and all(grid.tile for grid in self.grids.values())

    @property
    def pixelated(self) -> bool:
        """Whether the medium is made of pixels, and constant within each."""
        return bool(self.grids) and not (self.names & set(AXES) or self.correlation_lengths)

    @cached_property
    def can_jump(self) -> bool:
        """Whether anything in the medium's description could make it discontinuous."""
        if self.grids or self.terms.calls:
            return True
        return any(can_jump(each.operation) for each in self.terms.nodes)

    @cached_property
    def mixed_entries(self) -> list[Pair]:
        """The entries off the diagonal of A that are not plainly zero."""
        return [(i, j) for i, j in pairs(self.size) if i != j and self.terms.A[i][j].number != 0]

    @property
    def couples_other_axes(self) -> bool:
        """Whether a scalar medium has an A_ij that joins one of its `axes` to another axis.

        A gradient along that other axis then loads the micro problem too.
        """
        across = ((i in self.axes) != (j in self.axes) for i, j in self.mixed_entries)
        return not self.equation.is_vector and any(across)

    @property
    def smallest_pixel(self) -> float:
        """The shortest side of a pixel among the gridded fields in use."""
        return min(f.pixels(k)[1] for f in self.grids.values() for k in f.directions)

    @property
    def extent(self) -> float:
        """The longest side of the domain along which the medium varies."""
        if self.bounds is None or not self.axes:
            return np.inf
        return float(np.diff(self.bounds)[list(self.axes)].max())

    def embed(self, x: Coordinates) -> list[Array]:
        """All d coordinates from those along `axes`. The rest are the domain's middle, or zero."""
        given = dict(zip(self.axes, x))
        rest = np.zeros(self.dim) if self.bounds is None else self.bounds.mean(axis=1)
        return [given.get(k, np.asarray(rest[k])) for k in range(self.dim)]

    def sample(self, x: Coordinates) -> Samples:
        """The values at the points, checked for symmetry and positivity."""
        samples = self._evaluate(x)
        if self.valid(samples).all():
            return samples
        if self.bounds is not None:
            x = [_mirror(c, *ends) for c, ends in zip(x, self.bounds)]
            samples = self._evaluate(x)
            if self.valid(samples).all():
                return samples
        raise InputError(validation.describe_fault(self, samples, x))

    def unaveraged(self, x: Array) -> Effective:
        """The medium's own values at the points x (..., d), not upscaled. Voids are refused."""
        samples = replace(self, voids=False).sample(list(np.moveaxis(x, -1, 0)))
        return Effective.from_samples(samples, x.shape[:-1])

    def inward(self, points: Array, radius: float) -> Array:
        """The points (n, axes), moved `radius` away from sides beyond which the medium is invalid.

        The mirror image that stands in for the medium there would break the periodicity of the fine
        structure.
        """
        if self.bounds is None:
            return points
        moved = points.copy()
        for column, k in enumerate(self.axes):
            for edge, outward in zip(self.bounds[k], (-1, 1)):
                near = (edge - points[:, column]) * outward < radius
                if near.any() and 4 * radius < np.ptp(self.bounds[k]):
                    x = [c[:, None] for c in points[near].T]
                    x[column] = edge + outward * radius * np.linspace(0, 1, 257)[None]
                    valid = self.valid(self._evaluate(self.embed(x)))
                    bad = ~np.broadcast_to(valid, (near.sum(), 257)).all(axis=1)
                    moved[np.flatnonzero(near)[bad], column] = edge - outward * radius
        return moved

    def check_comparisons(self) -> None:
        """Warn if the formulas compare a field with a value that the field never takes."""
        warn_of_idle_comparisons(self.terms.roots, self.grids)

    def check_pixels(self) -> None:
        """Check the medium at every pixel in the domain, not only at those that a mesh hits."""
        self.check_comparisons()
        validation.check_pixels(self)

    def all_void(self, point: Iterable[float]) -> str:
        """The message for a medium that has no solid around the point."""
        return (
            f"{self.name} is all void near {format_point(point)}: voids may make up part of the "
            "fine structure only. Cut larger holes out of the mesh"
        )

    def inputs(self, x: Coordinates, names: set[str]) -> dict[str, Any]:
        """What an `Evaluator` needs at the points x: coordinates, epsilons, fields in `names`."""
        values: dict[str, Any] = {**dict(zip(AXES, x)), **self.epsilons}
        for key in names & set(self.medium.fields):
            field = self.medium.fields[key]
            if isinstance(field, GaussianField):
                values[key] = field(x, self.realisation)
            elif field.tile or self.bounds is None:
                values[key] = field(x)
            else:
                ends = enumerate(zip(x, self.bounds))
                values[key] = field(
                    [_wrap(c, *b) if k in self.periodic else c for k, (c, b) in ends]
                )
        return values

    def _evaluate(self, x: Coordinates) -> Samples:
        *entries, density = self.terms.program(self.inputs(x, self.names))
        A = [entries[i * self.size :][: self.size] for i in range(self.size)]
        for i, j in pairs(self.size):
            validation.require_symmetry(self, A, i, j, x)
        used = [(i, j) for i, j in pairs(self.size) if i == j or np.any(A[i][j])]
        # Entries that are one node stay one array.
        arrays = {id(a): np.asarray(a, dtype=float) for a in entries}
        A_used = {(i, j): arrays[id(A[i][j])] for i, j in used}
        return Samples(self.size, A_used, np.asarray(density, dtype=float))

    def valid(self, samples: Samples) -> Array:
        """A mask of the samples whose A and density are positive, or that are allowed voids."""
        valid = samples.positive() & is_positive(samples.density)
        if self.voids and not valid.all():
            return valid | (samples.void & (is_positive(samples.density) | (samples.density == 0)))
        return valid


def _wrap(x: Array, low: float, high: float) -> Array:
    return np.where((x < low) | (x > high), low + (x - low) % (high - low), x)


def _mirror(x: Array, low: float, high: float) -> Array:
    folded = (x - low) % (2 * (high - low))
    return np.where((x < low) | (x > high), low + np.minimum(folded, 2 * (high - low) - folded), x)
