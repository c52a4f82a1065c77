"""What is to be solved, and how closely. Data only."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fe_efa.equations import EQUATIONS, Equation
from fe_efa.errors import InputError, require_choice, require_positive, suggestion
from fe_efa.media.functions import on_points
from fe_efa.media.medium import Medium, Scalar
from fe_efa.media.placed import PlacedMedium
from fe_efa.support import limits
from fe_efa.support.arrays import AXES, Array

if TYPE_CHECKING:
    import dolfinx

CONDITIONS = ("dirichlet", "neumann", "periodic", "absorbing")
SIDES = [axis + end for axis in AXES for end in ("min", "max")]


def _require_count(name: str, value: Any, low: int, high: float) -> None:
    if value is not None and not (low <= value <= high and value == int(value)):
        raise InputError(f"{name} must be a whole number from {low} to {high:g}, not {value}")


def _store_count(owner: object, table: str, key: str, low: int, high: float) -> None:
    """Check a field of a frozen dataclass, and make it a plain int if it is NumPy's or a float."""
    value = getattr(owner, key)
    _require_count(f"{table}.{key}", value, low, high)
    if value is not None:
        object.__setattr__(owner, key, int(value))


def as_points(points: object, dim: int, what: str) -> Array:
    """The points as an array (n, dim); an error calls each of them `what`."""
    try:
        array = np.array(points, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"each {what} needs {dim} coordinates, all numbers") from None
    if array.size == 0 or (dim == 1 and array.ndim < 2):
        array = array.reshape(-1, dim)
    if array.ndim != 2 or array.shape[1] != dim or not np.isfinite(array).all():
        raise InputError(f"each {what} needs {dim} finite coordinates, as the domain is {dim}D")
    return array


@dataclass(frozen=True)
class Box:
    """An interval, rectangle or cuboid: one (low, high) pair and one cell count per axis."""

    bounds: Sequence[Sequence[float]]
    cells: int | Sequence[int]

    def __post_init__(self) -> None:
        if not 1 <= len(self.bounds) <= 3 or any(np.shape(pair) != (2,) for pair in self.bounds):
            raise InputError("domain.box needs one [low, high] pair for each of 1 to 3 dimensions")
        for axis, (low, high) in zip(AXES, self.bounds):
            if not -1e100 < low < high < 1e100:
                raise InputError(f"domain.box must rise along {axis}, not go from {low} to {high}")
        if np.ndim(self.cells) and np.size(self.cells) != len(self.bounds):
            raise InputError(f"domain.cells needs {len(self.bounds)} numbers, as domain.box has")
        for count in np.ravel(self.cells):
            _require_count("domain.cells", count, 1, 1e12)

    @property
    def counts(self) -> list[int]:
        """Cells along each axis."""
        return [int(n) for n in np.broadcast_to(self.cells, len(self.bounds))]

    @property
    def cell_size(self) -> Array:
        """The extent of a cell along each axis."""
        return np.diff(self.bounds).ravel() / self.counts


@dataclass(frozen=True)
class Dirichlet:
    """u = value on a part of the boundary: a formula, or a callable value(t, x)."""

    value: Scalar = 0.0


@dataclass(frozen=True)
class PointSource:
    """f = amplitude w(t - delay) delta(x - at).

    The wavelet w is "ricker", "toneburst" (`cycles` periods of a sine under a Hann window), a
    formula in t, or a callable w(t). A Ricker wavelet's default delay is 1.2 / frequency.
    """

    at: Sequence[float]
    wavelet: Scalar = "ricker"
    frequency: float | None = None
    _: KW_ONLY
    delay: float | None = None
    cycles: float = 5.0
    amplitude: float = 1.0

    def __post_init__(self) -> None:
        require_positive("source.frequency", self.frequency)
        require_positive("source.cycles", self.cycles)
        if self.wavelet in ("ricker", "toneburst") and self.frequency is None:
            raise InputError(f"a source with the wavelet '{self.wavelet}' needs a frequency")


Condition = str | Dirichlet
Source = Scalar | PointSource


@dataclass(frozen=True, eq=False)
class WaveProblem:
    """A wave equation on a domain from t = 0 to `end`.

    `domain` is a `Box`, a Gmsh or XDMF file, or a DOLFINx mesh. `medium` may map the mesh's
    physical groups (and "default") to media. `boundary` is one condition, or a map from sides
    (xmin, xmax, ...), physical groups and "default" to conditions. `layer` is the thickness of
    an absorbing layer inside a box's absorbing sides. `u` and `v` are formulas or callables of
    x; `sources` are formulas, callables f(t, x) or `PointSource`s. `snapshots` is the number of
    equal intervals at whose ends the solution is kept, or a list of times.
    """

    domain: "Box | str | Path | dolfinx.mesh.Mesh"
    medium: Medium | Mapping[str, Medium]
    end: float
    _: KW_ONLY
    degree: int = 1
    boundary: Condition | Mapping[str, Condition] = "dirichlet"
    layer: float | None = None
    u: Scalar = 0.0
    v: Scalar = 0.0
    sources: Sequence[Source] = ()
    step: float | None = None
    receivers: Sequence[Sequence[float]] | Array = ()
    snapshots: int | Sequence[float] = 1

    def __post_init__(self) -> None:
        require_positive("time.end", self.end)
        require_positive("time.step", self.step)
        require_positive("domain.layer", self.layer)
        _store_count(self, "domain", "degree", 1, limits.DEGREE)
        _require_count("the number of receivers", len(self.receivers), 0, limits.RECEIVERS)
        if np.ndim(self.snapshots) == 0:
            _store_count(self, "output", "snapshots", 0, 1e6)
        elif not all(0 <= t <= self.end for t in self.snapshot_times):
            raise InputError(f"output.snapshots must lie between 0 and time.end = {self.end}")
        if isinstance(self.sources, str) or not isinstance(self.sources, Sequence):
            raise InputError("sources must be a list of formulas, callables or PointSources")
        if len({medium.form for medium in self.media.values()}) != 1:
            raise InputError("there must be a medium, and all media must have the same form")
        for part, condition in self.conditions.items():
            if not isinstance(condition, Dirichlet):
                require_choice(f"domain.boundary ({part})", condition, CONDITIONS)

    @property
    def media(self) -> dict[str, Medium]:
        """The media by physical group; "default" stands for all other cells."""
        if isinstance(self.medium, Medium):
            return {"default": self.medium}
        return {str(group): medium for group, medium in self.medium.items()}

    @property
    def first_medium(self) -> Medium:
        """The medium that lends eps and the fields to the problem's other formulas."""
        return next(iter(self.media.values()))

    @property
    def snapshot_times(self) -> Sequence[float]:
        """The times at which the solution is to be kept."""
        if not isinstance(self.snapshots, int):
            return self.snapshots
        if self.snapshots == 0:
            return []
        return np.linspace(0, self.end, self.snapshots + 1).tolist()

    @property
    def equation(self) -> Equation:
        """The equation that all of the media belong to."""
        return EQUATIONS[self.first_medium.form]

    @property
    def conditions(self) -> dict[str, Condition]:
        """The boundary conditions by part; "default" stands for the rest of the boundary."""
        given = self.boundary if isinstance(self.boundary, Mapping) else {"default": self.boundary}
        named = {"default": "dirichlet", **{str(part): c for part, c in given.items()}}
        return {part: Dirichlet() if c == "dirichlet" else c for part, c in named.items()}

    def place_media(self, bounds: Array) -> dict[str, PlacedMedium]:
        """The media by group, in a domain with those bounds (d, 2)."""
        dim = len(bounds)
        return {
            group: PlacedMedium(medium, dim, bounds, self.periodic_axes(dim), group)
            for group, medium in self.media.items()
        }

    def initial_values(self, x: Array) -> tuple[Array, Array]:
        """u and u_t at t = 0 and the points x (n, d)."""
        u = on_points(self.u, "initial.u", x, self.first_medium, takes_time=False)
        v = on_points(self.v, "initial.v", x, self.first_medium, takes_time=False)
        return u(0.0), v(0.0)

    def sides(self, condition: str, dim: int) -> list[str]:
        """The sides of the bounding box that have the given condition."""
        given = self.conditions
        return [s for s in SIDES[: 2 * dim] if given.get(s, given["default"]) == condition]

    def periodic_axes(self, dim: int) -> tuple[int, ...]:
        """The axes, of `dim`, whose two sides are joined; raises if there are no such sides."""
        known = SIDES[: 2 * dim]
        for part, condition in self.conditions.items():
            if part in ("default", *known):
                continue
            if isinstance(self.domain, Box) or (part in SIDES and condition == "periodic"):
                advice = f"its sides are {', '.join(known)}"
                if part not in SIDES:
                    advice = suggestion(part, known)
                raise InputError(
                    f"domain.boundary: the {dim}D domain has no side '{part}'; {advice}"
                )
            if condition == "periodic":
                raise InputError(f"domain.boundary: only sides can be periodic, not group '{part}'")
        sides = self.sides("periodic", dim)
        for low, high in zip(SIDES[::2], SIDES[1::2]):
            if (low in sides) != (high in sides):
                raise InputError(
                    f"domain.boundary: {low} and {high} must both be periodic, or neither"
                )
        return tuple(k for k in range(dim) if SIDES[2 * k] in sides)


@dataclass(frozen=True, kw_only=True)
class Upscaling:
    """How the effective tensor is computed. Whatever is not fixed here is chosen by pilot solves.

    `tolerance` bounds max |error| / max |entry|. `eta`, `tau` (full widths), `p` and `q` fix the
    paper's average; `points_per_epsilon` and `degree` fix the micro mesh. `max_frequency` is for
    media without scale separation and `samples` for random ones. `max_work` limits the node
    updates of one micro solve.
    """

    tolerance: float = 1e-3
    eta: float | None = None
    tau: float | None = None
    p: int | None = None
    q: int | None = None
    points_per_epsilon: float | None = None
    degree: int | None = None
    boundary: str = "periodic"
    max_frequency: float | None = None
    samples: int | None = None
    max_work: float = 1e10

    def __post_init__(self) -> None:
        if not 1e-13 <= self.tolerance < 1:
            raise InputError(f"upscaling.tolerance must lie in [1e-13, 1), not {self.tolerance}")
        for name in ("eta", "tau", "points_per_epsilon", "max_frequency", "max_work"):
            require_positive(f"upscaling.{name}", getattr(self, name))
        _store_count(self, "upscaling", "p", 0, 100)
        _store_count(self, "upscaling", "q", 0, 100)
        _store_count(self, "upscaling", "degree", 1, limits.DEGREE)
        _store_count(self, "upscaling", "samples", 1, 1e6)
        require_choice("upscaling.boundary", self.boundary, ("periodic", "dirichlet"))
        if self.samples and self.max_frequency:
            raise InputError(
                "upscaling.max_frequency keeps the detail of one realisation, which "
                "upscaling.samples averages away: give one of them"
            )

    def given(self) -> dict[str, Any]:
        """The settings that differ from their defaults."""
        values = {field: getattr(self, field.name) for field in fields(self)}
        return {field.name: value for field, value in values.items() if value != field.default}

    @property
    def fixes_average(self) -> bool:
        """Whether the user has chosen the paper's average."""
        return any(value is not None for value in (self.eta, self.tau, self.p, self.q))

    @property
    def fixes_plan(self) -> bool:
        """Whether the user has chosen that, or the spacing of the micro grid."""
        return self.fixes_average or self.points_per_epsilon is not None
