"""A run in Python, and what it gives."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from mpi4py import MPI

import numpy as np

from fe_efa.accuracy.estimate import Outcome
from fe_efa.accuracy.mesh_selector import AutoSettings, MeshSelector
from fe_efa.errors import InputError, holding_warnings, require_choice
from fe_efa.model.media.medium import Medium
from fe_efa.model.problem import Box, WaveProblem
from fe_efa.parallel.ranks import collective_errors
from fe_efa.results.gathering import GatheredNodal
from fe_efa.results.records import Results, WholeNodal
from fe_efa.run.adaptive import judged_anew, solve_adaptively
from fe_efa.run.callbacks import State, velocity_weights
from fe_efa.run.summary import results_of
from fe_efa.simulation.live_data import LiveData
from fe_efa.simulation.meshing import discretise
from fe_efa.simulation.simulation import Simulation
from fe_efa.space.discretisation import Discretisation
from fe_efa.support.arrays import Array
from fe_efa.upscaling.field import Fields
from fe_efa.wave.solver import Run

Callback = Callable[[State], object]


@dataclass(frozen=True)
class Ending:
    """A simulation, and this rank's "u" and "v" at its end."""

    simulation: Simulation
    values: Mapping[str, Array]

    @cached_property
    def functions(self) -> dict[str, Any]:
        """The same as its back end's users expect them. Collective."""
        return _functions(self.simulation.space, self.values)


@dataclass(frozen=True)
class _PickledEnding:
    """The whole "u" and "v", and a problem that has their mesh, unless that cannot be pickled."""

    problem: WaveProblem | None
    backend: str
    values: Mapping[str, Array]

    @classmethod
    def of(cls, simulation: Simulation, nodal: WholeNodal) -> "_PickledEnding":
        given = simulation.problem
        domain = given.domain
        if isinstance(domain, Box):
            domain = given.with_layer(domain)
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
    It can be pickled on rank 0; the copy has all but what `reconstruct` needs.

    Attributes:
        u: The solution at the end: a distributed `dolfinx.fem.Function`, or with finite
            differences an array over the grid.
        v: Its time derivative then, in the same form. The two can start another run.
        energy: That of the wave at each of the `times`, if it was asked for; see `State`.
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
        """Its time derivative then."""
        return self._ending.functions["v"]

    def as_function(self, degree: int | None = None, quantity: str = "u") -> Any:
        """The final solution in Lagrange elements, for DOLFINx's writers and plots. Collective.

        `u` itself has bubbles on triangles and tetrahedra above degree 1, which those do not take.

        Args:
            degree: That of the elements; by default the lowest that loses nothing. `XDMFFile`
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
    """That of a solution which has not been pickled."""
    if not isinstance(solution._ending, Ending):
        raise InputError("a pickled solution has lost its fine medium: solve the problem again")
    return solution._ending


def solution_of(selector: MeshSelector, callback: Callback | None, keeps_energy: bool) -> Solution:
    """Solve the chooser's problem. Only the run that is kept calls back. Collective."""
    problem = selector.problem
    may_be_repeated = problem.estimate and (problem.chooses_cells or problem.chooses_degree)

    def solve(
        simulation: Simulation, run: Run, auto_settings: AutoSettings, callback: Callback | None
    ) -> tuple[Outcome, Solution]:
        speed = run.system.typical_speed  # whose temporaries should not come on top of results
        data = LiveData(problem, simulation.pool.comm)
        solution = _finished(simulation, run, callback, data, keeps_energy)
        last = ending_of(solution).values["u"]
        chosen, _ = auto_settings.applied(problem, selector.settings)
        changed = data if data.have_changed else None
        return Outcome(chosen, run.timing, solution.traces, last, speed, changed), solution

    def attempt(auto_settings: AutoSettings, _: object) -> tuple[Simulation, Outcome, Solution]:
        simulation = selector.simulation(auto_settings).upscaled(selector.stored)
        called = None if may_be_repeated else callback
        return simulation, *solve(simulation, simulation.start(), auto_settings, called)

    simulation, solution, verdict = solve_adaptively(selector, attempt)
    if callback and may_be_repeated:
        auto_settings = AutoSettings(verdict["chosen"])
        with holding_warnings():  # which have been given
            run = simulation.start()
        outcome, solution = solve(simulation, run, auto_settings, callback)
        if outcome.changed_data:  # so that this is another wave than the one that was judged
            verdict = judged_anew(simulation, outcome, auto_settings)
    if simulation.space.comm.size > 1:  # one rank alone may ask for them, and could not make them
        _ = solution.u
    return replace(solution, summary=verdict | solution.summary)


def _finished(
    simulation: Simulation, run: Run, callback: Callback | None, data: LiveData, keeps_energy: bool
) -> Solution:
    """The solution from the simulation's run, which holds nothing of its operator."""
    state = State(run)
    kept = set(run.snapshot_steps)
    weights = velocity_weights(run)
    wanted = range(run.steps) if callback or keeps_energy else {*kept, *weights}
    snapshots = []
    energies = []
    v: Any = 0.0
    for step in simulation.clock.timed("time stepping", run.stops(wanted)):
        if callback:
            with collective_errors(simulation.pool.comm):
                callback(state)
            if data.update(state.time):
                run.reread_data()
        if step in weights:
            v = _added(v, weights[step], run.u)
        if step in kept:
            snapshots.append(run.u)
        if keeps_energy:
            energies.append(state.energy)
        simulation.pool.report("time steps", step, run.steps)
    ending = Ending(simulation, {"u": snapshots[-1], "v": v})
    nodal = GatheredNodal(run.space, run.system.medium.nodal, snapshots, run.maps_of() | {"v": v})
    return Solution(
        **vars(results_of(simulation, run, nodal)),
        field=simulation.fields_as_given,
        energy=np.array(energies) if keeps_energy else None,
        _ending=ending,
    )


def _added(total: Array | float, weight: float, values: Array) -> Array:
    """total + weight * values, in the memory of the values."""
    values *= weight
    values += total
    return values
