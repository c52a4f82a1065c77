"""What the computations give. Data only."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from fe_efa.equations.elastic import voigt_stiffness
from fe_efa.layout import Layout
from fe_efa.media.effective import Effective
from fe_efa.support.arrays import Array


class Nodal(Protocol):
    """What a run has at the nodes of its mesh. A rank without the mesh has no rows."""

    @property
    def layout(self) -> Layout | None:
        """The mesh."""

    @property
    def snapshots(self) -> Sequence[Array]:
        """u at some times."""

    @property
    def medium(self) -> Effective:
        """That which the macro solver used."""


@dataclass(frozen=True)
class WholeNodal:
    """`Nodal` arrays that are at hand."""

    layout: Layout | None
    snapshots: Sequence[Array]
    medium: Effective


NO_NODES = WholeNodal(None, (), Effective(np.zeros((0, 0, 0)), np.zeros(0)))


@dataclass(frozen=True, eq=False)
class Results:
    """What a run has recorded, as `load_results` reads it.

    Attributes:
        summary: The counts, the estimated error and the chosen parameters, as in summary.json.
        times: Those of the steps, from 0 to the end.
        receivers: Their places (receivers, d).
        traces: u at them, or its velocity if that was asked for (times, receivers). In an elastic
            medium these and the snapshots have a last axis for the components.
        snapshot_times: The times of the snapshots.
        snapshots: u at the nodes, at each of those times.
        points: The nodes (nodes, d).
        A: The tensor that the macro solver used (nodes, d, d), as in an `EffectiveField`.
        C: The stiffness that it used in an elastic medium, in Voigt's order.
        density: The density that it used (nodes,).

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
        """The nodes (nodes, d)."""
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
        """The stiffness that it used in an elastic medium, in Voigt's order."""
        return voigt_stiffness(self.A, is_elastic=self.traces.ndim == 3)

    @property
    def density(self) -> Array:
        """The density that it used (nodes,)."""
        return self._nodal.medium.density


def layout_of(results: Results) -> Layout:
    """The mesh of the results, on a rank that has it."""
    layout = results._nodal.layout
    assert layout is not None
    return layout


def fine_view_of(results: Results) -> Mapping[str, Array]:
    """The results' "values" of the fine medium's A_00 on a grid over "bounds", if they have any."""
    return results._fine


@dataclass(frozen=True)
class MicroSolution:
    """One micro simulation, as `solve_micro` gives it, in coordinates relative to its point.

    Attributes:
        flux: The kernel average of A:D²u, or in divergence form the vector average of A grad u.
        u: The solution at t = tau / 2, a `dolfinx.fem.Function`.
        average: Its time average, another.
        parameters: The kernel, the widths and the grid.
        layout: On rank 0, the nodes (`points`) and cells (`elements`) of the box.
        values: On rank 0, "A11", "u" and "u_tt" at those nodes.

    Example:
        >>> layers = fe.Medium("5 + 4*sin(2*pi*x/eps)", epsilon=1e-5, form="divergence")
        >>> micro = fe.solve_micro(layers, [0.3])
        >>> micro.flux.round(2), list(micro.values)
        (array([3.]), ['A11', 'u', 'u_tt'])
    """

    flux: Array
    u: Any
    average: Any
    parameters: dict[str, Any]
    layout: Layout | None
    values: dict[str, Array]


@dataclass(frozen=True)
class Reconstruction:
    """Gradients (n, d) in divergence form, or else Hessians (n, d, d), as `reconstruct` gives them.

    Attributes:
        axes: The coordinates of a grid along each axis.
        points: Its points (n, d), with the last axis running fastest.
        fine: The derivative there that a resolved run would show.
        coarse: That of the macro solution.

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
