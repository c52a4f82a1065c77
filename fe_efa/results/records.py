"""The records that hold results: of a run, a survey, a micro solve and a reconstruction."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from fe_efa.equations.elastic import voigt_stiffness
from fe_efa.errors import InputError
from fe_efa.model.media.effective import Effective
from fe_efa.numerics.mesh_layout import Layout, as_linear_mesh
from fe_efa.support.arrays import Array
from fe_efa.support.reprs import counted
from fe_efa.support.vtk import unstructured_grid


class Nodal(Protocol):
    """A run's arrays at the nodes of its mesh. On a rank without the mesh they have no rows."""

    @property
    def layout(self) -> Layout | None:
        """The whole mesh, or None on a rank that does not have it."""

    @property
    def snapshots(self) -> Sequence[Array]:
        """The solution u at each of the snapshot times."""

    @property
    def medium(self) -> Effective:
        """The tensor and the density that the macro solver used."""

    @property
    def named(self) -> Mapping[str, Array]:
        """Further arrays by name: any of "peak", "rms" and "v", the final velocity."""


@dataclass(frozen=True)
class WholeNodal:
    """`Nodal` arrays that need nothing from other ranks."""

    layout: Layout | None
    snapshots: Sequence[Array]
    medium: Effective
    named: Mapping[str, Array] = field(default_factory=dict)

    @classmethod
    def of(cls, nodal: Nodal) -> "WholeNodal":
        """A copy in memory of all that `nodal` would fetch or read on demand."""
        return cls(nodal.layout, list(nodal.snapshots), nodal.medium, dict(nodal.named))


NO_NODES = WholeNodal(None, (), Effective(np.zeros((0, 0, 0)), np.zeros(0)))


@dataclass(frozen=True, eq=False, repr=False)
class Results:
    """What a run has recorded, as `load_results` reads it.

    Attributes:
        summary: The counts, the estimated error and the chosen parameters, as in summary.json.
        times: The time of each step (times,), from 0 to the end.
        receivers: The positions of the receivers (receivers, d).
        traces: u at the receivers (times, receivers), or the velocity if that was recorded. In an
            elastic medium, traces and snapshots have a last axis for the components.
        snapshot_times: The times of the snapshots.
        snapshots: u at the nodes, at each of the `snapshot_times`.
        points: The coordinates of the nodes (nodes, d).
        A: The tensor that the macro solver used (nodes, d, d), as in an `EffectiveField`.
        C: In an elastic medium, the stiffness that the macro solver used, in Voigt's order.
        density: The density that the macro solver used (nodes,).
        peak: The largest |u| over all steps (nodes,), if the problem asked for `maps`.
        rms: The root mean square of u over time (nodes,), if the problem asked for `maps`.

    Example:
        >>> problem = fe.WaveProblem(fe.Box([[0, 1]], 4), fe.Medium(2), 1, receivers=[0.3, 0.6])
        >>> results = fe.solve(problem)
        >>> results.traces.shape, results.points.shape, results.A.shape
        ((101, 2), (5, 1), (5, 1, 1))
    """

    summary: dict[str, Any]
    times: Array
    receivers: Array
    traces: Array
    snapshot_times: Array
    _nodal: Nodal
    _fine: Mapping[str, Array]

    @property
    def points(self) -> Array:
        """The coordinates of the nodes (nodes, d)."""
        layout = self._nodal.layout
        return self.receivers[:0] if layout is None else layout.points

    @property
    def snapshots(self) -> Sequence[Array]:
        """u at the nodes, at each of the `snapshot_times`."""
        return self._nodal.snapshots

    @property
    def A(self) -> Array:
        """The tensor that the macro solver used (nodes, d, d)."""
        return self._nodal.medium.tensor

    @property
    def C(self) -> Array:
        """In an elastic medium, the stiffness that the macro solver used, in Voigt's order."""
        return voigt_stiffness(self.A, is_elastic=self.traces.ndim == 3)

    @property
    def density(self) -> Array:
        """The density that the macro solver used (nodes,)."""
        return self._nodal.medium.density

    @property
    def peak(self) -> Array | None:
        """The largest |u| over all steps (nodes,), if the problem asked for `maps`."""
        return self._nodal.named.get("peak")

    @property
    def rms(self) -> Array | None:
        """The root mean square of u over time (nodes,), if the problem asked for `maps`."""
        return self._nodal.named.get("rms")

    def to_pyvista(self, snapshot: int = -1) -> Any:
        """The mesh with one snapshot and the medium, for PyVista. Not collective.

        Args:
            snapshot: An index into `snapshots`; by default the last.

        Returns:
            A `pyvista.UnstructuredGrid` of linear cells through all nodes. Its point data are "u",
            "A" or "C", "density" and any maps. It is empty on a rank that has no nodal arrays.
        """
        data = {}
        if count := len(self.snapshots):
            if not -count <= snapshot < count:
                raise InputError(
                    f"there is no snapshot {snapshot} among the {count} that were kept"
                )
            data["u"] = self.snapshots[snapshot]
        data |= {"C": self.C} if self.traces.ndim == 3 else {"A": self.A}
        data["density"] = self.density
        data |= {name: a for name, a in self._nodal.named.items() if name in ("peak", "rms")}
        return _as_grid(self._nodal.layout, data)

    def __repr__(self) -> str:
        kept = counted(len(self.receivers), "receiver")
        kept += ", " + counted(len(self.snapshot_times), "snapshot")
        return f"<{type(self).__name__} {_described(self.summary, self.times)}, {kept}>"

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_nodal": WholeNodal.of(self._nodal)}


@dataclass(frozen=True, eq=False, repr=False)
class Survey:
    """The results of many shots, from `solve_survey` or `load_results`.

    A survey is also a sequence: `survey[3]` gives the `Results` of shot number 3.

    Attributes:
        summary: What all shots have in common, as in summary.json.
        shots: The `Results` of each shot.
        field: The effective field, as in a `Solution`. For a results folder, use `load_field`.
        times: The time of each step (times,), which all shots share.
        traces: The traces of all shots (shots, times, receivers), with a last axis for the
            components in an elastic medium.
        sources: The position of each shot's source (shots, d), or NaN if it has none.
        receivers: The positions of the receivers in each shot (shots, receivers, d).

    Example:
        >>> line = fe.Box([[0, 1]])
        >>> problem = fe.WaveProblem(line, fe.Medium(1), 1, receivers=[0.1], moving=True)
        >>> shots = [fe.PointSource([x], frequency=4) for x in (0.3, 0.6)]
        >>> survey = fe.solve_survey(problem, shots)
        >>> len(survey), survey.receivers.ravel().round(1)
        (2, array([0.4, 0.7]))
    """

    summary: dict[str, Any]
    shots: Sequence[Results]
    field: Any = None

    def __len__(self) -> int:
        return len(self.shots)

    def __getitem__(self, number: int) -> Results:
        return self.shots[number]

    @cached_property
    def times(self) -> Array:
        """The time of each step (times,), which all shots share."""
        return self.shots[0].times

    @cached_property
    def traces(self) -> Array:
        """The traces of all shots (shots, times, receivers), with any components in a last axis."""
        return np.array([shot.traces for shot in self.shots])

    @property
    def sources(self) -> Array:
        """The position of each shot's source (shots, d), or NaN if it has none."""
        return np.array(self.summary["shots"], dtype=object).astype(float)

    @cached_property
    def receivers(self) -> Array:
        """The positions of the receivers in each shot (shots, receivers, d)."""
        return np.array([shot.receivers for shot in self.shots])

    def __repr__(self) -> str:
        return f"<Survey of {counted(len(self), 'shot')} {_described(self.summary, self.times)}>"

    def __getstate__(self) -> dict[str, Any]:
        return {"summary": self.summary, "shots": list(self.shots), "field": self.field}


def _as_grid(layout: Layout | None, data: Mapping[str, Array]) -> Any:
    if layout is None:
        import pyvista

        return pyvista.UnstructuredGrid()
    cells, kind = as_linear_mesh(layout)
    return unstructured_grid(layout.points, cells, kind, data)


def _described(summary: Mapping[str, Any], times: Array) -> str:
    text = f"by {summary['method']} to t = {times[-1]:g}: "
    text += f"{summary['unknowns']} unknowns, {summary['steps']} steps"
    if error := summary.get("wave_error_estimate"):
        text += f", estimated error {error:.1e}"
    return text


def scene_of(results: Results | Survey) -> dict[str, Any]:
    """The geometry of the experiment, for pictures and SEG-Y headers.

    This is the summary's "scene", as docs/formats.md describes it. For older results, which have
    none, the depth axis and the sources are taken from the case.
    """
    case = results.summary.get("case", {})
    places = [source["at"] for source in case.get("source", []) if "at" in source]
    older = {"depth": case.get("domain", {}).get("depth"), "sources": places, "faces": []}
    return older | results.summary.get("scene", {})


def with_nodal(results: Results, nodal: Nodal, fine: Mapping[str, Array]) -> Results:
    """A copy of the results with other nodal arrays, and with a preview of the fine medium."""
    return replace(results, _nodal=nodal, _fine=fine)


def layout_of(results: Results) -> Layout:
    """The mesh of the results, on a rank that has it."""
    layout = results._nodal.layout
    assert layout is not None
    return layout


def fine_view_of(results: Results) -> Mapping[str, Array]:
    """The samples of the fine medium that the results keep for pictures, from `fine_view`."""
    return results._fine


@dataclass(frozen=True, repr=False)
class MicroSolution:
    """One micro simulation, as `solve_micro` gives it, in coordinates relative to its point.

    Attributes:
        flux: The kernel average of A:D²u, or in divergence form the vector average of A grad u.
        u: The solution at t = tau / 2, a `dolfinx.fem.Function`.
        average: The time average of the solution, also a `dolfinx.fem.Function`.
        parameters: The kernel, the averaging widths and the grid that were used.
        layout: On rank 0, the nodes (`points`) and cells (`elements`) of the box.
        values: On rank 0, "A11", "u" and "u_tt" at those nodes; also the "response", which is u
            less the imposed polynomial, and its time average, the "corrector".
        history: Rows (n, 2) of a time and the flux's first entry then, averaged in space alone.

    Example:
        >>> layers = fe.Medium("5 + 4*sin(2*pi*x/eps)", epsilon=1e-5, form="divergence")
        >>> micro = fe.solve_micro(layers, [0.3])
        >>> micro.history[0].round(2), micro.flux.round(2)  # from the plain mean to the harmonic
        (array([0., 5.]), array([3.]))
    """

    flux: Array
    u: Any
    average: Any
    parameters: dict[str, Any]
    layout: Layout | None
    values: dict[str, Array]
    history: Array = field(default_factory=lambda: np.zeros((0, 2)))

    def to_pyvista(self) -> Any:
        """The box with its `values` as a `pyvista.UnstructuredGrid`; empty except on rank 0."""
        return _as_grid(self.layout, self.values)

    def __repr__(self) -> str:
        return f"<MicroSolution with the flux {np.array2string(self.flux, precision=6)}>"


@dataclass(frozen=True, repr=False)
class Reconstruction:
    """Gradients (n, d) in divergence form, or else Hessians (n, d, d), as `reconstruct` gives them.

    Attributes:
        axes: The coordinates of a grid along each axis.
        points: The points of that grid (n, d), with the last axis running fastest.
        fine: The derivative at the points that a resolved run would show.
        coarse: The derivative of the macro solution at the points.

    Example:
        In 1D the fine gradient makes the flux smooth.

        >>> medium = fe.Medium("5 + 4*sin(2*pi*x/eps)", epsilon=1e-3, form="divergence")
        >>> problem = fe.WaveProblem(fe.Box([[0, 1]], 10), medium, 0.1, degree=4, u="sin(pi*x)")
        >>> found = fe.reconstruct(fe.solve(problem), [[0.2, 0.21]])
        >>> A = 5 + 4 * np.sin(2000 * np.pi * found.points)
        >>> np.allclose(A * found.fine, 3 * found.coarse, rtol=0.01)
        True
    """

    axes: list[Array]
    points: Array
    fine: Array
    coarse: Array

    def __repr__(self) -> str:
        return f"<Reconstruction on {' by '.join(str(len(x)) for x in self.axes)} points>"
