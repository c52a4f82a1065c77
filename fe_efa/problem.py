"""What is to be solved, and how closely. Data only."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fe_efa.equations import Equation
from fe_efa.errors import InputError, require_choice, require_positive, suggestion
from fe_efa.media.forms import FORMS
from fe_efa.media.functions import is_list, on_points
from fe_efa.media.medium import Datum, Medium, Scalar
from fe_efa.media.placed import PlacedMedium
from fe_efa.support import limits
from fe_efa.support.arrays import AXES, Array, Coordinates
from fe_efa.support.defaults import DefaultFloat, DefaultInt, is_given

if TYPE_CHECKING:
    import dolfinx

CONDITIONS = ("dirichlet", "neumann", "periodic", "absorbing")
PRECISIONS: dict[str, np.dtype] = {"double": np.dtype("f8"), "single": np.dtype("f4")}
SIDES = [axis + end for axis in AXES for end in ("min", "max")]
_DEGREE = DefaultInt(1)
_WAVE_TOLERANCE = DefaultFloat(0.02)
_TENSOR_TOLERANCE = DefaultFloat(1e-3)


def _require_count(name: str, value: Any, low: int, high: float) -> None:
    if value is not None and not (low <= value <= high and value == int(value)):
        raise InputError(f"{name} must be a whole number from {low} to {high:g}, not {value}")


def _store_count(owner: object, table: str, key: str, low: int, high: float) -> None:
    """Check a field of a frozen dataclass, and make it a plain int if it is NumPy's or a float."""
    value = getattr(owner, key)
    _require_count(f"{table}.{key}", value, low, high)
    if is_given(value):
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
    """An interval, rectangle or cuboid of equal cells.

    Args:
        bounds: One (low, high) pair for each axis.
        cells: Their number along every axis, or a list with one number for each. Without it,
            the cells are chosen for the problem's `tolerance`.

    Example:
        >>> fe.Box([[0, 2], [0, 1]], cells=[20, 5]).cell_size
        array([0.1, 0.2])
    """

    bounds: Sequence[Sequence[float]]
    cells: int | Sequence[int] | None = None

    def __post_init__(self) -> None:
        if not 1 <= len(self.bounds) <= 3 or any(np.shape(pair) != (2,) for pair in self.bounds):
            raise InputError("domain.box needs one [low, high] pair for each of 1 to 3 dimensions")
        for axis, (low, high) in zip(AXES, self.bounds):
            if not -1e100 < low < high < 1e100:
                raise InputError(f"domain.box must rise along {axis}, not go from {low} to {high}")
        if self.cells is None:
            return
        if np.ndim(self.cells) and np.size(self.cells) != len(self.bounds):
            raise InputError(f"domain.cells needs {len(self.bounds)} numbers, as domain.box has")
        for count in np.ravel(self.cells):
            _require_count("domain.cells", count, 1, 1e12)

    @property
    def counts(self) -> list[int]:
        """Cells along each axis."""
        if self.cells is None:
            raise InputError("domain.cells is missing: only a run of a wave can choose them")
        return [int(n) for n in np.broadcast_to(self.cells, len(self.bounds))]

    @property
    def is_chosen(self) -> bool:
        """Whether a run has chosen its cells."""
        return isinstance(self.cells, list) and not any(map(is_given, self.cells))

    @property
    def cell_size(self) -> Array:
        """The extent of a cell along each axis."""
        return np.diff(self.bounds).ravel() / self.counts


@dataclass(frozen=True)
class Dirichlet:
    """The condition u = value on a part of the boundary.

    Args:
        value: A number, a formula in t, x, y and z, or a callable value(t, x) of x (3, n). In an
            elastic medium it is a list of them, one for each component.

    Example:
        >>> driven = {"xmin": fe.Dirichlet("t^2"), "xmax": "absorbing"}
        >>> line = fe.Box([[0, 1]], 100)
        >>> problem = fe.WaveProblem(line, fe.Medium(1), 1, boundary=driven, receivers=[0.5])
        >>> fe.solve(problem).traces[-1].round(2)  # (t - x)^2
        array([0.25])
    """

    value: Scalar | Sequence[Scalar] = 0.0


@dataclass(frozen=True)
class PointSource:
    """The source f = amplitude w(t - delay) delta(x - at).

    Args:
        at: Its place.
        wavelet: w: "ricker", "toneburst" (a sine under a Hann window), a formula in t, or a
            callable w(t).
        frequency: That of the named wavelets. For others it is optional, and helps to choose the
            step and to check the mesh.
        delay: By default 1.2 / frequency for a Ricker wavelet, and otherwise 0.
        cycles: The periods in a tone burst.
        amplitude: A factor.
        force: In an elastic medium, the vector (d,) by which f is multiplied.
        moment: Or the symmetric tensor M (d, d) of f = -M grad delta; the identity is an explosion.

    Example:
        In 1D a steady source makes u rise at half its strength.

        >>> push = fe.PointSource([0.5], wavelet="1", amplitude=4)
        >>> line = fe.Box([[0, 1]], 200)
        >>> problem = fe.WaveProblem(line, fe.Medium(1), 0.4, sources=[push], receivers=[0.5])
        >>> fe.solve(problem).traces[-1].round(1)
        array([0.8])
    """

    at: Sequence[float]
    wavelet: Scalar = "ricker"
    frequency: float | None = None
    _: KW_ONLY
    delay: float | None = None
    cycles: float = 5.0
    amplitude: float = 1.0
    force: Sequence[float] | None = None
    moment: Sequence[Sequence[float]] | None = None

    def __post_init__(self) -> None:
        require_positive("source.frequency", self.frequency)
        require_positive("source.cycles", self.cycles)
        if self.wavelet in ("ricker", "toneburst") and self.frequency is None:
            raise InputError(f"a source with the wavelet '{self.wavelet}' needs a frequency")


Condition = str | Dirichlet
Source = Datum | PointSource


def is_driven(condition: Condition) -> bool:
    """Whether the condition sets values that may change in time."""
    if not isinstance(condition, Dirichlet):
        return False
    values = condition.value if is_list(condition.value) else [condition.value]
    return not all(isinstance(value, int | float) for value in values)


@dataclass(frozen=True, eq=False)
class WaveProblem:
    """A wave equation on a domain, with its data and what is to be recorded.

    Args:
        domain: A `Box`, the path of a Gmsh, XDMF, VTK or Abaqus file, or a DOLFINx mesh.
        medium: A `Medium`, or a map to them from the mesh's physical groups and "default".
        end: The final time; the run starts at 0.
        degree: That of the elements. Finite differences take that many intervals in each cell.
            By default it is 1, but it is chosen for a `Box` without cells, and for a mesh if
            `tolerance` is given.
        boundary: "dirichlet", a `Dirichlet`, "neumann", "periodic" or "absorbing"; or a map to
            these from sides (xmin, xmax, ...), physical groups and "default". Acoustic media also
            have "free" and "rigid" sides, and elastic ones "free" and "fixed".
        layer: The thickness of an absorbing layer inside the absorbing sides of a box.
        u: The solution at t = 0: a number, a formula, or a callable of x (3, n). In an elastic
            medium it is a list of them, or a callable that gives all components.
        v: Its time derivative then, in the same form.
        sources: Formulas, callables f(t, x) and `PointSource`s, which all act together.
        step: The longest time step; by default it is chosen.
        receivers: The points (n, d) at which u is recorded in every step.
        snapshots: The number of equal intervals at whose ends u is kept everywhere, or a list of
            times. The final time is always kept.
        precision: That of the time stepping: "double", or "single" for about twice the speed.
        tolerance: On the wave: max |error| / max |value| of the traces and of the last snapshot.
        estimate: Whether to estimate that error, which takes a second run on another mesh.
        depth: The axis that points down, such as "y". It changes only how results are shown.
        record: What receivers record: "displacement", which is u, or "velocity", which is u_t.

    Example:
        >>> problem = fe.WaveProblem(
        ...     fe.Box([[0, 1], [0, 1]], 8), fe.Medium(1), end=0.5, degree=4, boundary="periodic",
        ...     u="cos(2*pi*x)", receivers=[[0, 0.5]], snapshots=2,
        ... )
        >>> solution = fe.solve(problem)
        >>> solution.snapshot_times.tolist(), solution.traces[-1].round(3).tolist()
        ([0.0, 0.25, 0.5], [-1.0])
    """

    domain: "Box | str | Path | dolfinx.mesh.Mesh"
    medium: Medium | Mapping[str, Medium]
    end: float
    _: KW_ONLY
    degree: int = _DEGREE
    boundary: Condition | Mapping[str, Condition] = "dirichlet"
    layer: float | None = None
    u: Datum = 0.0
    v: Datum = 0.0
    sources: Sequence[Source] = ()
    step: float | None = None
    receivers: Sequence[Sequence[float]] | Array = ()
    snapshots: int | Sequence[float] = 1
    precision: str = "double"
    tolerance: float = _WAVE_TOLERANCE
    estimate: bool = True
    depth: str | None = None
    record: str = "displacement"

    def __post_init__(self) -> None:
        require_positive("time.end", self.end)
        require_positive("time.step", self.step)
        require_positive("domain.layer", self.layer)
        require_choice("wave.precision", self.precision, PRECISIONS)
        require_choice("output.record", self.record, ("displacement", "velocity"))
        if self.depth is not None:
            dim = len(self.domain.bounds) if isinstance(self.domain, Box) else 3
            require_choice("domain.depth", self.depth, list(AXES[:dim]))
        if not 1e-10 <= self.tolerance < 1:
            raise InputError(f"wave.tolerance must lie in [1e-10, 1), not {self.tolerance}")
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
                self._require_condition(part, condition)

    def _require_condition(self, part: str, name: str) -> None:
        own = FORMS[self.first_medium.form]
        others = [f'"{form.name}"' for form in FORMS.values() if name in form.sides]
        if others:
            raise InputError(
                f'domain.boundary ({part}): "{name}" belongs to form = {" or ".join(others)}; the '
                f'form "{own.name}" has {", ".join([*own.sides, *CONDITIONS])}'
            )
        require_choice(f"domain.boundary ({part})", name, [*CONDITIONS, *own.sides])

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
        return FORMS[self.first_medium.form].equation

    @property
    def conditions(self) -> dict[str, Condition]:
        """The boundary conditions by part; "default" stands for the rest of the boundary."""
        given = self.boundary if isinstance(self.boundary, Mapping) else {"default": self.boundary}
        named = {"default": "dirichlet", **{str(part): c for part, c in given.items()}}
        own = FORMS[self.first_medium.form].sides
        named = {part: own.get(c, c) if isinstance(c, str) else c for part, c in named.items()}
        return {part: Dirichlet() if c == "dirichlet" else c for part, c in named.items()}

    @property
    def chooses_cells(self) -> bool:
        """Whether those of its box are left to be chosen."""
        return isinstance(self.domain, Box) and self.domain.cells is None

    @property
    def chooses_degree(self) -> bool:
        """Whether that is."""
        asks_on_a_mesh = not isinstance(self.domain, Box) and is_given(self.tolerance)
        return (self.chooses_cells or asks_on_a_mesh) and not is_given(self.degree)

    @property
    def absorbs(self) -> bool:
        """Whether some part of the boundary does."""
        return "absorbing" in self.conditions.values()

    def place_media(
        self, bounds: Array, periodic: tuple[int, ...] | None = None
    ) -> dict[str, PlacedMedium]:
        """The media by group, in a domain with those bounds (d, 2) and its mesh's periodic axes."""
        dim = len(bounds)
        if periodic is None:
            periodic = self.periodic_axes(dim)
        return {
            group: PlacedMedium(medium, dim, bounds, periodic, group)
            for group, medium in self.media.items()
        }

    def initial_values(self, x: Coordinates) -> tuple[Array, Array]:
        """u and u_t at t = 0, as arrays that broadcast to the points x."""
        u = on_points(self.u, "initial.u", x, self.first_medium, takes_time=False)
        v = on_points(self.v, "initial.v", x, self.first_medium, takes_time=False)
        return u(0.0), v(0.0)

    def condition_on(self, side: str) -> Condition:
        """That of a side of the bounding box."""
        given = self.conditions
        return given.get(side, given["default"])

    def sides(self, condition: str, dim: int) -> list[str]:
        """The sides of the bounding box that have the given condition."""
        return [side for side in SIDES[: 2 * dim] if self.condition_on(side) == condition]

    @property
    def periodic_groups(self) -> list[str]:
        """The groups of facets that are periodic."""
        named = [part for part in self.conditions if part not in ("default", *SIDES)]
        return [part for part in named if self.conditions[part] == "periodic"]

    def periodic_axes(self, dim: int, by_groups: Sequence[str] = ()) -> tuple[int, ...]:
        """The axes, of `dim`, whose two sides are joined; raises if there are no such sides.

        Only the mesh knows which sides are periodic `by_groups`.
        """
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
        sides = [*self.sides("periodic", dim), *by_groups]
        for low, high in zip(SIDES[::2], SIDES[1::2]):
            if (low in sides) != (high in sides):
                raise InputError(
                    f"domain.boundary: {low} and {high} must both be periodic, or neither"
                )
        return tuple(k for k in range(dim) if SIDES[2 * k] in sides)


@dataclass(frozen=True, kw_only=True)
class Upscaling:
    """How the effective tensor is computed. Whatever is not fixed here is chosen by pilot solves.

    Any of eta, tau, p and q fixes the paper's average, which is then made at every macro node.
    A medium that jumps or has several scales gets static solves or plain means where those apply,
    unless its micro problem is fixed.

    Args:
        tolerance: On the tensor: max |error| / max |entry|. By default it is 1e-3, but for a `Box`
            without cells it follows from the wave's tolerance.
        eta: The full width of the average in space; in a fixed average by default 10 epsilon.
        tau: Its full width in time; by default eta over the wave speed.
        p: The vanishing moments of the kernel K^{p,q}; by default 5.
        q: Its continuous derivatives; by default 7.
        points_per_epsilon: Fixes the spacing of the micro grid.
        degree: Fixes the degree of its elements.
        boundary: That of micro boxes, "periodic" or "dirichlet".
        max_frequency: For media without scale separation: keep what waves up to it see.
        samples: The realisations of a random medium to average.
        max_work: The most node updates in one micro solve; 1e9 take a second or two.
        dispersion: Whether to add the fourth-order tensor, which waves need that travel far.

    Example:
        >>> medium = fe.Medium("5 + 4*sin(2*pi*x/eps)", epsilon=1e-5)
        >>> print(f"{fe.upscale(medium, [0.3], fe.Upscaling(tolerance=1e-8)).A.item():.7f}")
        3.0000000
    """

    tolerance: float = _TENSOR_TOLERANCE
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
    dispersion: bool = False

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
        if self.dispersion and self.max_frequency:
            raise InputError(
                "upscaling.dispersion is for separated scales, and upscaling.max_frequency keeps "
                "all the detail that waves see: give one of them"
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

    @property
    def wave_settings(self) -> list[str]:
        """The names of those given that only micro problems with waves have."""
        names = ["tau", "degree", "points_per_epsilon", "boundary"]
        if not self.max_frequency:
            names += ["eta", "p", "q"]
        return [name for name in names if name in self.given()]

    @property
    def asks_for_waves(self) -> bool:
        """Whether the user has chosen anything that only micro problems with waves have."""
        chosen = self.fixes_plan or self.degree or self.max_frequency
        return bool(chosen) or self.boundary != "periodic"
