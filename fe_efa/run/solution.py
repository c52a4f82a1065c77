"""A run in Python, and what it gives."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from mpi4py import MPI

import numpy as np

from fe_efa.accuracy.estimate import Outcome
from fe_efa.accuracy.mesh_selector import AutoSettings, MeshSelector
from fe_efa.errors import InputError, holding_warnings, require_choice
from fe_efa.model.media.medium import Medium
from fe_efa.model.problem import WaveProblem
from fe_efa.results.gathering import GatheredNodal
from fe_efa.results.records import Results, WholeNodal
from fe_efa.run.adaptive import Job, estimate_again, solve_adaptively
from fe_efa.run.observers import Callback, EnergyHistory, FinalVelocity, Snapshots, UserCallback
from fe_efa.run.summary import results_of
from fe_efa.simulation.driver import Observer, Progress, drive
from fe_efa.simulation.live_data import LiveData
from fe_efa.simulation.meshing import discretise
from fe_efa.simulation.simulation import Simulation
from fe_efa.space.discretisation import Discretisation
from fe_efa.support.arrays import Array
from fe_efa.upscaling.field import Fields
from fe_efa.wave.solver import Run


@dataclass(frozen=True)
class Ending:
    """A finished simulation, and the final "u" and "v" at this rank's nodes."""

    simulation: Simulation
    values: Mapping[str, Array]

    @cached_property
    def functions(self) -> dict[str, Any]:
        """The final "u" and "v" as DOLFINx functions, or as arrays over a grid. Collective."""
        return _functions(self.simulation.space, self.values)


@dataclass(frozen=True)
class _PickledEnding:
    """The final "u" and "v" at all nodes, and a problem from which to rebuild their mesh.

    The problem is None if the mesh cannot be pickled.
    """

    problem: WaveProblem | None
    backend: str
    values: Mapping[str, Array]

    @classmethod
    def of(cls, simulation: Simulation, nodal: WholeNodal) -> "_PickledEnding":
        given = simulation.problem
        domain = given.with_layer(given.box) if given.is_on_box else given.domain
        problem = None
        if nodal.layout and not hasattr(domain, "comm"):
            problem = WaveProblem(domain, Medium(1), given.end, degree=given.degree)
        return cls(problem, simulation.backend, {"u": nodal.snapshots[-1], "v": nodal.named["v"]})

    @cached_property
    def functions(self) -> dict[str, Any]:
        if not self.problem:
            raise InputError(
                "a solution has functions after pickling only if that was on rank 0, and its "
                "domain is a box or a file: use its points and snapshots"
            )
        space = discretise(self.problem, self.backend, MPI.COMM_SELF)
        return _functions(space, {k: a[space.partition.nodes.mine] for k, a in self.values.items()})

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "functions"}


def _functions(space: Discretisation, values: Mapping[str, Array]) -> dict[str, Any]:
    return {name: space.function(array) for name, array in values.items()}


@dataclass(frozen=True, eq=False, repr=False)
class Solution(Results):
    """What `solve` gives: all that `Results` has, with the nodal arrays on rank 0 only, and more.

    Those arrays stay on their ranks until rank 0 first uses them. The others need make no call for
    that, but large arrays arrive only once they are in some call of MPI, or at their exit.
    A solution can be pickled on rank 0; the copy has all but what `reconstruct` needs.

    Attributes:
        u: The solution at the end: a distributed `dolfinx.fem.Function`, or with finite
            differences an array over the grid.
        v: The time derivative of u at the end, in the same form. The two can start another run.
        energy: The energy of the wave at each of the `times`, if it was asked for; see `State`.
        field: The `EffectiveField`, a dict of them if the media are by group, or None if nothing
            was upscaled.

    Example:
        >>> problem = fe.WaveProblem(fe.Box([[0, 1]], 20), fe.Medium(1), 1, degree=4, u="sin(pi*x)")
        >>> solution = fe.solve(problem)
        >>> print(f"{solution.u.x.array.min():.3f}", solution.field)
        -1.000 None
    """

    field: Fields | None
    energy: Array | None
    _nodal: GatheredNodal | WholeNodal
    _ending: Ending | _PickledEnding

    @property
    def u(self) -> Any:
        """The solution at the end."""
        return self._ending.functions["u"]

    @property
    def v(self) -> Any:
        """The time derivative of the solution at the end."""
        return self._ending.functions["v"]

    def as_function(self, degree: int | None = None, quantity: str = "u") -> Any:
        """The final solution in Lagrange elements, for DOLFINx's writers and plots. Collective.

        `u` itself has bubbles on triangles and tetrahedra above degree 1, which those do not take.

        Args:
            degree: The element degree; by default the lowest that loses nothing. `XDMFFile`
                needs the degree of the mesh, which is usually 1.
            quantity: "u", or "v" for the velocity.

        Returns:
            A `dolfinx.fem.Function` on the mesh of `u`.
        """
        from fe_efa.space.unstructured.functions import in_lagrange_elements

        require_choice("the quantity", quantity, ("u", "v"))
        if self.summary["backend"] == "fd":
            raise InputError("finite differences have no functions: their u and v are arrays")
        function = in_lagrange_elements(self._ending.functions[quantity], degree)
        function.name = quantity
        return function

    def gather(self) -> None:
        """Bring the nodal arrays to rank 0 now, and free the other ranks of them. Collective."""
        if isinstance(self._nodal, GatheredNodal):
            self._nodal.gather()

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        if isinstance(self._ending, Ending):
            state["_ending"] = _PickledEnding.of(self._ending.simulation, state["_nodal"])
        return state


def ending_of(solution: Solution) -> Ending:
    """The simulation and the final values behind a solution; raises if it has been pickled."""
    if not isinstance(solution._ending, Ending):
        raise InputError("a pickled solution has lost its fine medium: solve the problem again")
    return solution._ending


def solution_of(selector: MeshSelector, callback: Callback | None, keeps_energy: bool) -> Solution:
    """Solve the selector's problem in memory. Collective.

    The callback sees only the run that is kept. So if the mesh may be refined, the attempts go
    without it, and the last one is made once more.
    """
    problem = selector.problem
    may_be_refined = problem.estimate and (problem.chooses_cells or problem.chooses_degree)
    experiment = _WaveInMemory(selector, None if may_be_refined else callback, keeps_energy)
    simulation, solution, error_summary = solve_adaptively(Job(selector), experiment)
    if callback and may_be_refined:
        auto_settings = AutoSettings(error_summary["chosen"])
        with holding_warnings():  # which have been given
            run = simulation.start()
        with_callback = replace(experiment, callback=callback)
        outcome, solution = with_callback.finish(simulation, run, auto_settings)
        if outcome.changed_data:  # so this is another wave than the one whose error was estimated
            error_summary = estimate_again(simulation, outcome, auto_settings)
    if simulation.space.comm.size > 1:  # one rank alone may ask for u later, and could not make it
        _ = solution.u
    return replace(solution, summary=error_summary | solution.summary)


@dataclass(frozen=True)
class _WaveInMemory:
    """The `Experiment` of `solve`: one wave, whose results stay in memory."""

    selector: MeshSelector
    callback: Callback | None
    keeps_energy: bool

    def prepare(self, auto_settings: AutoSettings) -> Simulation:
        return self.selector.simulation(auto_settings)

    def run(self, simulation: Simulation, auto_settings: AutoSettings) -> tuple[Outcome, Solution]:
        return self.finish(simulation, simulation.start(), auto_settings)

    def finish(
        self, simulation: Simulation, run: Run, auto_settings: AutoSettings
    ) -> tuple[Outcome, Solution]:
        """Drive the run to its end. The results hold nothing of its operator. Collective."""
        pool = simulation.pool
        speed = run.system.typical_speed  # whose temporaries should not come on top of results
        data = LiveData(self.selector.problem, pool.comm)
        velocity, snapshots, energy = FinalVelocity(run), Snapshots(run), EnergyHistory(run)
        observers: list[Observer] = [velocity, snapshots]
        if self.callback:
            observers.insert(0, UserCallback(run, self.callback, data, pool.comm))
        if self.keeps_energy:
            observers.append(energy)
        drive(run, [*observers, Progress(pool, "time steps")], simulation.clock)

        u, v = snapshots.values[-1], velocity.values
        named = run.maps_of() | {"v": v}
        nodal = GatheredNodal(run.space, run.system.medium.nodal, snapshots.values, named)
        solution = Solution(
            **vars(results_of(simulation, run, nodal)),
            field=simulation.fields_as_given,
            energy=np.array(energy.values) if self.keeps_energy else None,
            _ending=Ending(simulation, {"u": u, "v": v}),
        )
        problem, _ = auto_settings.applied(self.selector.problem, self.selector.settings)
        changed = data if data.have_changed else None
        return Outcome(problem, run.timing, solution.traces, u, speed, changed), solution
