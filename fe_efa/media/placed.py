"""A medium placed in a domain: evaluated, continued outside it, and checked."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fe_efa.equations import EQUATIONS, Equation
from fe_efa.equations.samples import Pair, Samples, is_positive, pairs
from fe_efa.errors import InputError, format_point, warn
from fe_efa.media.formula import Formula
from fe_efa.media.gaussian import GaussianField
from fe_efa.media.gridded import NULLS, GriddedField
from fe_efa.media.medium import Field, Medium, Term, terms_of
from fe_efa.support.arrays import AXES, Array, Coordinates, in_three_dimensions, open_grid

_ON_VOIDS = (
    ". Voids must be part of a fine structure that is not random, and are taken only by its limit: "
    "not by the method 'dns', max_frequency, fixed micro parameters or single micro problems"
)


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
    group: str = "default"  # of the mesh, that it fills
    realisation: int = 0
    all_axes: bool = False  # treat it as varying along every axis
    voids: bool = False  # whether A may be zero in places, and the density with it

    def __post_init__(self) -> None:
        rows = len(terms_of(self.medium).A)
        if rows not in (1, self.size):
            raise InputError(f"{self.name}.A is {rows} by {rows}, but the domain is {self.dim}D")
        if absent := self.names & set(AXES[self.dim :]):
            raise InputError(f"{self.name} uses {min(absent)}, but the domain is {self.dim}D")
        for key, grid in self.grids.items():
            if max(grid.directions) >= self.dim:
                raise InputError(
                    f"field '{key}' varies along {AXES[max(grid.directions)]}, but the domain is "
                    f"{self.dim}D: check its shape and axes"
                )
            if self.bounds is not None:
                grid.require_cover(key, self.bounds)

    @property
    def key(self) -> str:
        """Its place in a case file, which no other medium of the problem shares."""
        if self.group == "default":
            return "medium"
        return f"medium.groups.{self.group}"

    @property
    def name(self) -> str:
        """What messages call it."""
        if self.medium.name == "medium":
            return self.key
        return self.medium.name

    @property
    def epsilon(self) -> float | None:
        """The user's guess at the size of the fine structure."""
        return self.medium.epsilon

    @property
    def equation(self) -> Equation:
        """The equation whose coefficient it is."""
        return EQUATIONS[self.medium.form]

    @property
    def size(self) -> int:
        """The number of rows of A."""
        return self.equation.matrix_size(self.dim)

    @cached_property
    def names(self) -> set[str]:
        """The names that the medium depends on; a callable may depend on every coordinate."""
        terms = terms_of(self.medium)
        names: set[str] = set()
        for term in itertools.chain([terms.density], *terms.A):
            names |= term.names if isinstance(term, Formula) else set(AXES[: self.dim])
        return names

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
        """Those of the random fields in use."""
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
        terms = terms_of(self.medium)
        every = itertools.chain([terms.density], *terms.A)
        return bool(self.grids) or any(not isinstance(t, Formula) or t.can_jump for t in every)

    @cached_property
    def mixed_entries(self) -> list[Pair]:
        """The entries off the diagonal of A that are not plainly zero."""
        table = terms_of(self.medium).A
        mixed = [(i, j) for i, j in pairs(self.size) if i != j]
        if len(table) == 1:
            return [] if isinstance(table[0][0], Formula) else mixed
        return [(i, j) for i, j in mixed if not _is_zero(table[i][j])]

    @property
    def smallest_pixel(self) -> float:
        """The shortest side of a pixel of its gridded fields."""
        return min(f.pixels(k)[1] for f in self.grids.values() for k in f.directions)

    @property
    def extent(self) -> float:
        """The longest side of the domain along which the medium varies."""
        if self.bounds is None or not self.axes:
            return np.inf
        return float(np.diff(self.bounds)[list(self.axes)].max())

    def embed(self, x: Coordinates) -> list[Array]:
        """All coordinates, from those along `axes`."""
        given = dict(zip(self.axes, x))
        rest = np.zeros(self.dim) if self.bounds is None else self.bounds.mean(axis=1)
        return [given.get(k, np.asarray(rest[k])) for k in range(self.dim)]

    def sample(self, x: Coordinates) -> Samples:
        """The values at the points, checked for symmetry and positivity."""
        samples = self._evaluate(x)
        if self._valid(samples).all():
            return samples
        if self.bounds is not None:
            x = [_mirror(c, *ends) for c, ends in zip(x, self.bounds)]
            samples = self._evaluate(x)
            if self._valid(samples).all():
                return samples
        raise InputError(self._fault(samples, x))

    def inward(self, points: Array, radius: float) -> Array:
        """Points along `axes`, kept a radius from any side beyond which the medium is invalid.

        The mirror image that stands in for it there would break the rhythm of the fine structure.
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
                    valid = self._valid(self._evaluate(self.embed(x)))
                    bad = ~np.broadcast_to(valid, (near.sum(), 257)).all(axis=1)
                    moved[np.flatnonzero(near)[bad], column] = edge - outward * radius
        return moved

    def check_pixels(self) -> None:
        """Check the medium at every pixel in the domain, not only at those that a mesh hits."""
        if self.bounds is None:
            return
        for key, grid in self.grids.items():
            nulls = negative = total = 0
            axes = [np.array([middle]) for middle in self.bounds.mean(axis=1)]
            for k in grid.directions:
                edge, size, count = grid.pixels(k)
                first = np.floor((self.bounds[k, 0] - edge) / size)
                span = min(count, np.ceil((self.bounds[k, 1] - edge) / size) - first)
                axes[k] = np.clip(edge + size * (first + 0.5 + np.arange(span)), *self.bounds[k])
            outer = grid.directions[0]
            slabs = min(len(axes[outer]), 1 + grid.values.size // 2**21)
            for slab in np.array_split(axes[outer], slabs):
                x = open_grid([slab if k == outer else c for k, c in enumerate(axes)])
                self.sample(x)
                values = grid(x)
                nulls += int(np.isin(values.astype(np.float32), np.array(NULLS, np.float32)).sum())
                negative = negative + int((values < 0).sum())
                total = total + values.size
            # A square would turn either into a valid medium.
            if (nulls and nulls >= negative / 2) or 0 < negative < 0.02 * total:
                warn(
                    f"field '{key}' has {negative} negative values that look like marks for "
                    "missing data; they are used as numbers"
                )

    def all_void(self, point: Iterable[float]) -> str:
        """The message for a medium that has no solid around the point."""
        return (
            f"{self.name} is all void near {format_point(point)}: A = 0 may hold in part of the "
            "fine structure only. Cut larger holes out of the mesh"
        )

    def field_values(self, x: Coordinates) -> dict[str, Array]:
        """The fields in use, at the points."""
        values = {}
        for key, field in self.fields.items():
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
        values: dict[str, Any] = {**dict(zip(AXES, x)), "eps": self.medium.epsilon}
        values |= self.field_values(x)
        done: dict[object, Array] = {}

        def evaluate(term: Term) -> Array:
            key = term.text if isinstance(term, Formula) else id(term)
            if key not in done:
                done[key] = term(values) if isinstance(term, Formula) else self._call(term, x)
            return done[key]

        terms = terms_of(self.medium)
        table = [[evaluate(term) for term in row] for row in terms.A]
        density = evaluate(terms.density)
        first = table[0][0]
        if len(table) == 1 and first.ndim <= max(np.ndim(c) for c in x):
            return Samples(self.size, {(i, i): first for i in range(self.size)}, density)
        A: Any = first if len(table) == 1 else table
        for i, j in pairs(self.size):
            self._require_symmetry(A, i, j, x)
        used = [(i, j) for i, j in pairs(self.size) if i == j or np.any(A[i][j])]
        return Samples(self.size, {(i, j): np.asarray(A[i][j]) for i, j in used}, density)

    def _call(self, function: Any, x: Coordinates) -> Array:
        """A user's callable on flat points; the result has the points' shape or (d, d, *shape)."""
        shape = np.broadcast_shapes(*(np.shape(c) for c in x))
        d = self.size
        points = np.stack([np.broadcast_to(c, shape).ravel() for c in x], axis=1)
        n = len(points)
        with np.errstate(all="ignore"):
            value = function(np.ascontiguousarray(in_three_dimensions(points).T))
        if isinstance(value, list | tuple) and value and isinstance(value[0], list | tuple):
            value = [[np.broadcast_to(entry, n) for entry in row] for row in value]
        value = np.asarray(value, dtype=float)
        if value.shape in ((), (n,), (1, n)):
            return np.broadcast_to(value.ravel(), n).reshape(shape)
        if value.shape in ((d, d, n), (d * d, n)):
            return value.reshape(d, d, *shape)
        raise InputError(
            f"a callable of {self.name} returned shape {value.shape} for {n} points; "
            f"it must return ({n},) or ({d}, {d}, {n})"
        )

    def _require_symmetry(self, A: Any, i: int, j: int, x: Coordinates) -> None:
        if i == j or A[i][j] is A[j][i]:
            return
        with np.errstate(all="ignore"):
            bad = np.abs(A[i][j] - A[j][i]) > 1e-12 * (np.abs(A[i][i]) + np.abs(A[j][j]))
        if bad.any():
            pick = _first(bad, x)
            raise InputError(
                f"{self.name}.A is not symmetric at {format_point(map(pick, x))}: "
                f"A[{i}][{j}]"
                f" is {pick(A[i][j]):.6g} and A[{j}][{i}] is {pick(A[j][i]):.6g}"
            )

    def _valid(self, samples: Samples) -> Array:
        valid = samples.positive() & is_positive(samples.density)
        if self.voids and not valid.all():
            return valid | (samples.void & (is_positive(samples.density) | (samples.density == 0)))
        return valid

    def _fault(self, samples: Samples, x: Coordinates) -> str:
        """Say what is wrong at the first point where something is."""
        pick = _first(~self._valid(samples), x)
        A = np.array([[pick(samples[i, j]) for j in range(self.size)] for i in range(self.size)])
        if not np.isfinite(A).all():
            what = "A is not finite"
            why = f"it holds {A.flat[np.argmin(np.isfinite(A))]}"
        elif pick(samples.positive()) or (self.voids and not A.any()):
            what = "density is not positive"
            why = f"it is {pick(samples.density):.6g}"
        else:
            what = "A is not positive definite"
            why = f"its smallest eigenvalue is {np.linalg.eigvalsh(A)[0]:.3g}"
            if self.equation.minimises_energy and not A.any():
                why += _ON_VOIDS
        data = "".join(f", where {key} = {pick(v):.6g}" for key, v in self.field_values(x).items())
        return f"{self.name}.{what} at {format_point(map(pick, x))}{data}: {why}"


def _is_zero(term: Term) -> bool:
    return isinstance(term, Formula) and not term.names and bool(term({}) == 0)


def _first(bad: Array, x: Coordinates) -> Any:
    """A function that picks from any array its value at the first bad point."""
    shape = np.broadcast_shapes(np.shape(bad), *(np.shape(c) for c in x))
    index = np.unravel_index(np.argmax(np.broadcast_to(bad, shape)), shape)
    return lambda values: float(np.broadcast_to(values, shape)[index])


def _wrap(x: Array, low: float, high: float) -> Array:
    return np.where((x < low) | (x > high), low + (x - low) % (high - low), x)


def _mirror(x: Array, low: float, high: float) -> Array:
    folded = (x - low) % (2 * (high - low))
    return np.where((x < low) | (x > high), low + np.minimum(folded, 2 * (high - low) - folded), x)
