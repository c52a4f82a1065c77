"""The wave problem: its domain, media, data and output. Data only."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fe_efa.equations import Equation
from fe_efa.errors import InputError, require_choice, require_count, require_positive, suggestion
from fe_efa.model.boundary import (
    SIDES,
    Condition,
    Dirichlet,
    conditions_by_part,
    require_condition,
    require_layer,
)
from fe_efa.model.box import Box
from fe_efa.model.data import on_points
from fe_efa.model.instruments import PointSource, Receivers, moved, places_of
from fe_efa.model.media.forms import FORMS
from fe_efa.model.media.medium import Datum, Medium
from fe_efa.model.media.placed import PlacedMedium
from fe_efa.support import limits
from fe_efa.support.arrays import AXES, Array, Coordinates
from fe_efa.support.defaults import DefaultFloat, DefaultInt, is_given, store_count
from fe_efa.support.reprs import short_repr

if TYPE_CHECKING:
    import dolfinx


Source = Datum | PointSource
PRECISIONS: dict[str, np.dtype] = {"double": np.dtype("f8"), "single": np.dtype("f4")}
_DEGREE = DefaultInt(1)
_WAVE_TOLERANCE = DefaultFloat(0.02)


@dataclass(frozen=True, eq=False)
class WaveProblem:
    """A wave equation on a domain, with its data and what is to be recorded.

    Args:
        domain: A `Box`, the path of a Gmsh, XDMF, VTK or Abaqus file, a DOLFINx mesh, or the
            `MeshData` that DOLFINx reads from Gmsh, which brings its tags and their names.
        medium: A `Medium` or an `EffectiveField`, or a map to them from the mesh's physical groups
            and "default".
        end: The final time; the run starts at 0.
        degree: The polynomial degree of the elements. Finite differences take that many intervals
            in each cell. By default it is 1, but it is chosen for a `Box` without cells, and for a
            mesh if `tolerance` is given.
        boundary: "dirichlet", a `Dirichlet`, "neumann", "periodic" or "absorbing"; or a map to
            these from sides (xmin, xmax, ...), physical groups and "default". Acoustic media also
            have "free" and "rigid" sides, and elastic ones "free" and "fixed".
        layer: An absorbing layer on the absorbing sides of a box. With "outside" it is added around
            the box, and its thickness is chosen; {"outside": thickness} gives that. A number is the
            thickness of one that lies inside the box.
        u: The solution at t = 0: a number, a formula, a callable of x (3, n), a DOLFINx function
            or a UFL expression. In an elastic medium it is a list of them, or one that gives all
            components.
        v: The time derivative u_t at t = 0, given in any of the ways that `u` is.
        sources: Formulas, callables f(t, x), `PointSource`s and `Transducer`s; all act together.
        step: The longest time step; by default it is chosen.
        receivers: The points (n, d) at which u is recorded in every step, or `Transducer`s.
        snapshots: The number of equal intervals at whose ends u is kept everywhere, or a list of
            times. The final time is always kept.
        precision: The precision of time stepping: "double", or "single" for about twice the speed.
        tolerance: The error allowed in the wave: max |error| / max |value| of the traces and of the
            last snapshot.
        estimate: Whether to estimate the wave's error, which takes a second run on another mesh.
        depth: The axis that points down, such as "y". It changes only how results are shown.
        record: What receivers record: "displacement", which is u, or "velocity", which is u_t.
        maps: Whether to keep the peak and the root mean square of |u| over time, at every node.
        moving: In a survey, whether the receivers' positions are relative to each shot's.
        terms: Further terms of the equation. Each is a function of (u, v, t): two DOLFINx functions
            and a constant. It returns a UFL expression that is added to f, or a linear form. They
            select the back end "dolfinx".
        cell_tags: The `MeshTags` of a DOLFINx mesh's cells. Their numbers are groups for `medium`.
        facet_tags: The `MeshTags` of the mesh's facets. Their numbers are groups for `boundary`.
        physical_groups: Names for the numbers of the tags, each with a pair (dimension, number).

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
    layer: float | str | Mapping[str, float] | None = None
    u: Datum = 0.0
    v: Datum = 0.0
    sources: Sequence[Source] = ()
    step: float | None = None
    receivers: Receivers = ()
    snapshots: int | Sequence[float] = 1
    precision: str = "double"
    tolerance: float = _WAVE_TOLERANCE
    estimate: bool = True
    depth: str | None = None
    record: str = "displacement"
    maps: bool = False
    moving: bool = False
    terms: Sequence[Callable[..., Any]] = ()
    cell_tags: Any = None
    facet_tags: Any = None
    physical_groups: Mapping[str, tuple[int, int]] | None = None

    __repr__ = short_repr

    def __post_init__(self) -> None:
        self._unpack_mesh_data()
        self._convert_fields()
        if not isinstance(self.terms, Sequence) or not all(map(callable, self.terms)):
            raise InputError("terms must be a list of functions of (u, v, t)")
        require_positive("time.end", self.end)
        require_positive("time.step", self.step)
        require_layer(self.layer)
        require_choice("wave.precision", self.precision, PRECISIONS)
        require_choice("output.record", self.record, ("displacement", "velocity"))
        if self.depth is not None:
            dim = len(self.box.bounds) if self.is_on_box else 3
            require_choice("domain.depth", self.depth, list(AXES[:dim]))
        if not 1e-10 <= self.tolerance < 1:
            raise InputError(f"wave.tolerance must lie in [1e-10, 1), not {self.tolerance}")
        store_count(self, "domain", "degree", 1, limits.DEGREE)
        require_count("the number of receivers", len(self.receivers), 0, limits.RECEIVERS)
        if np.ndim(self.snapshots) == 0:
            store_count(self, "output", "snapshots", 0, 1e6)
        elif not all(0 <= t <= self.end for t in self.snapshot_times):
            raise InputError(f"output.snapshots must lie between 0 and time.end = {self.end}")
        if isinstance(self.sources, str) or not isinstance(self.sources, Sequence):
            raise InputError("sources must be a list of formulas, callables or PointSources")
        if any(hasattr(source, "integrals") for source in self.sources):
            raise InputError("a source cannot be a UFL form: return that from one of the terms")
        if len({medium.form for medium in self.media.values()}) != 1:
            raise InputError("there must be a medium, and all media must have the same form")
        for part, condition in self.conditions.items():
            if not isinstance(condition, Dirichlet):
                require_condition(part, condition, FORMS[self.first_medium.form])

    def _unpack_mesh_data(self) -> None:
        """Take the mesh, and any tags not given otherwise, from what DOLFINx has read from Gmsh."""
        data: Any = self.domain
        names = ("cell_tags", "facet_tags", "physical_groups")
        if hasattr(data, "cell_tags"):
            data = (data.mesh, *(getattr(data, name) for name in names))
        if isinstance(data, tuple) and len(data) >= 3:  # as DOLFINx 0.9 returns it
            object.__setattr__(self, "domain", data[0])
            for name, value in zip(names, data[1:]):
                if getattr(self, name) is None:
                    object.__setattr__(self, name, value)
        for name in names:
            if getattr(self, name) is not None and isinstance(self.domain, Box | str | Path):
                raise InputError(f"{name} needs a DOLFINx mesh as the domain")

    def _convert_fields(self) -> None:
        """Put a `Medium` in the place of each effective field."""

        def as_medium(given: Any) -> Medium:
            if hasattr(given, "as_medium"):
                return given.as_medium()
            if not isinstance(given, Medium):
                kind = type(given).__name__
                raise InputError(f"a medium must be a Medium or an EffectiveField, not {kind}")
            return given

        if isinstance(self.medium, Mapping):
            media = {group: as_medium(each) for group, each in self.medium.items()}
            object.__setattr__(self, "medium", media)
        else:
            object.__setattr__(self, "medium", as_medium(self.medium))

    @property
    def is_on_box(self) -> bool:
        """Whether the domain is a `Box`, and not a mesh."""
        return isinstance(self.domain, Box)

    @property
    def box(self) -> Box:
        """The domain, for code that serves only problems on a `Box`."""
        assert isinstance(self.domain, Box)
        return self.domain

    @property
    def media(self) -> dict[str, Medium]:
        """The media by physical group; "default" stands for all other cells."""
        if isinstance(self.medium, Medium):
            return {"default": self.medium}
        return {str(group): medium for group, medium in self.medium.items()}

    @property
    def first_medium(self) -> Medium:
        """The medium whose eps and fields the formulas of sources and other data may use."""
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
        return conditions_by_part(self.boundary, FORMS[self.first_medium.form])

    @property
    def chooses_cells(self) -> bool:
        """Whether the domain is a `Box` whose number of cells the solver chooses."""
        return self.is_on_box and self.box.cells is None

    @property
    def chooses_degree(self) -> bool:
        """Whether the solver chooses the element degree."""
        asks_on_a_mesh = not self.is_on_box and is_given(self.tolerance)
        return (self.chooses_cells or asks_on_a_mesh) and not is_given(self.degree)

    @property
    def chooses_layer(self) -> bool:
        """Whether the solver chooses the thickness of the absorbing layer."""
        return self.layer == "outside"

    @property
    def layer_is_outside(self) -> bool:
        """Whether the problem has an absorbing layer that is added around its box."""
        return isinstance(self.layer, str | Mapping)

    @property
    def layer_thickness(self) -> float:
        """The thickness of the absorbing layer, or zero if there is none."""
        if isinstance(self.layer, str):
            raise InputError("only a run of a wave can choose domain.layer: give its thickness")
        if isinstance(self.layer, Mapping):
            return self.layer["outside"]
        return self.layer or 0.0

    def added_cells(self, box: Box) -> Array:
        """The numbers (d, 2) of cells that an outside layer adds to each side of the box."""
        dim = len(box.bounds)
        if not self.layer_is_outside:
            return np.zeros((dim, 2), dtype=int)
        is_open = np.isin(SIDES[: 2 * dim], self.sides("absorbing", dim)).reshape(dim, 2)
        counts = [math.ceil(self.layer_thickness / h * (1 - 1e-9)) for h in box.cell_size]
        return is_open * np.array(counts)[:, None]

    def with_layer(self, box: Box) -> Box:
        """The box, enlarged by the cells of an outside absorbing layer if there is one."""
        if not self.layer_is_outside:
            return box
        added = self.added_cells(box)
        bounds = np.add(box.bounds, added * [-1, 1] * box.cell_size[:, None])
        return Box(bounds.tolist(), (added.sum(axis=1) + box.counts).tolist())

    def receiver_places(self, dim: int) -> Array:
        """The positions (n, dim) of the receivers."""
        return places_of(self.receivers, dim, "receiver")

    @property
    def absorbs(self) -> bool:
        """Whether some part of the boundary is absorbing."""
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
        """The boundary condition on a side of the bounding box, such as "xmin"."""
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
        """The axes whose two sides are periodic. Raises for unknown sides, or unpaired ones.

        `by_groups` names further sides that are periodic through physical groups, which only the
        mesh knows.
        """
        known = SIDES[: 2 * dim]
        for part, condition in self.conditions.items():
            if part in ("default", *known):
                continue
            if self.is_on_box or (part in SIDES and condition == "periodic"):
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


def receivers_in(problem: WaveProblem, shot: Source) -> Receivers:
    """The receivers during the shot: shifted by its position if the problem is `moving`."""
    if problem.moving and isinstance(shot, PointSource):
        return moved(problem.receivers, np.ravel(shot.at))
    return problem.receivers
