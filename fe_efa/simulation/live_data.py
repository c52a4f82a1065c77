"""The DOLFINx constants and functions in a problem's data, which may change between steps."""

import inspect
import itertools
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from mpi4py import MPI

import numpy as np

from fe_efa.errors import SimulationError, warn
from fe_efa.model.boundary import Dirichlet
from fe_efa.model.data import is_list
from fe_efa.model.instruments import PointSource
from fe_efa.model.media.medium import materials_of
from fe_efa.model.problem import WaveProblem
from fe_efa.simulation.driver import every_step
from fe_efa.support.arrays import Array
from fe_efa.wave.solver import Run

# How far the search for constants goes from a callable, through its variables and their contents.
_SEARCH_DEPTH = 5
_MOST_ITEMS = 100  # of a list or a dict


class LiveData:
    """Watches the inputs of a problem's sources, boundary values and terms. Methods are collective.

    The history of the constants is kept, so that a comparison run can be driven in the same way.
    """

    def __init__(self, problem: WaveProblem, comm: MPI.Comm) -> None:
        """The problem must have been through `with_callables`."""
        self._comm = comm
        data = _driving_data(problem)
        self._ufl_callables = [datum for datum in data if hasattr(datum, "reread")]
        # A Python callable may read anything that a callback changes, and not only what is watched.
        self._has_callables = any(map(inspect.isroutine, data))
        constants, functions = _inputs_of(data)
        self._constants = _Watched(constants)
        self._functions = _Watched(functions)
        self._of_medium = _Watched([x for kind in _inputs_of(_medium_data(problem)) for x in kind])
        self._times: list[float] = []
        self._history: list[Array] = []
        self._has_warned = False
        self.have_changed = False
        self._functions_have_changed = False

    def update(self, time: float) -> bool:
        """Record the inputs' values at this time; return whether to evaluate the data anew."""
        watched = (self._constants, self._functions, self._of_medium)
        if not any(each.inputs for each in watched):
            return self._has_callables
        changes = np.array([each.has_changed() for each in watched])
        self._comm.Allreduce(MPI.IN_PLACE, changes, MPI.LOR)
        of_constants, of_functions, of_medium = changes
        if of_medium and not self._has_warned:
            self._has_warned = True
            warn(
                "a constant or function of the medium has been changed, but the medium keeps the "
                "values of the start: write what varies in time as one of the problem's terms"
            )
        self._times.append(time)
        self._history.append(self._constants.values)
        if of_constants or of_functions:
            self.have_changed = True
            self._functions_have_changed |= of_functions
            self._reread()
        return self.have_changed or self._has_callables

    @contextmanager
    def replaying(self) -> Iterator[Callable[[float], None]]:
        """Yield a function that sets the constants to their values at a time; reset them after."""
        if self._functions_have_changed:
            raise SimulationError("the functions that the callback has changed cannot be replayed")
        times = np.array(self._times)
        history = np.array(self._history)
        last = self._constants.values

        def go_to(time: float) -> None:
            self._assign(np.array([np.interp(time, times, column) for column in history.T]))

        try:
            go_to(0.0)
            yield go_to
        finally:
            self._assign(last)

    def _assign(self, values: Array) -> None:
        sizes = np.cumsum([constant.value.size for constant in self._constants.inputs])
        for constant, part in zip(self._constants.inputs, np.split(values, sizes)):
            constant.value = part.reshape(constant.value.shape)
        self._reread()

    def _reread(self) -> None:
        for datum in self._ufl_callables:
            datum.reread()


class ReplayedData:
    """An observer that drives a second run with the data that a callback gave the first."""

    def __init__(self, run: Run, set_data_to: Callable[[float], None]) -> None:
        """`set_data_to` is the function that `LiveData.replaying` gives."""
        self.steps = every_step(run)
        self._set_data_to = set_data_to

    def observe(self, run: Run) -> None:
        """Set the constants to their values at the run's present time. Collective."""
        self._set_data_to(run.times[run.step])
        run.reread_data()


class _Watched:
    """Some constants and functions, and this rank's values of them when they were last seen."""

    def __init__(self, inputs: list[Any]) -> None:
        self.inputs = inputs
        self.values = self._read()

    def _read(self) -> Array:
        arrays = [each.value if hasattr(each, "value") else each.x.array for each in self.inputs]
        return np.concatenate([np.zeros(0), *arrays], axis=None)

    def has_changed(self) -> bool:
        """Look at the values again, and tell whether any differs."""
        before = self.values
        self.values = self._read()
        return not np.array_equal(before, self.values, equal_nan=True)


def _driving_data(problem: WaveProblem) -> list[Any]:
    """Every component of the sources and the boundary values, and the terms."""
    data: list[Any] = [c.value for c in problem.conditions.values() if isinstance(c, Dirichlet)]
    for source in problem.sources:
        data += [source.amplitude, source.wavelet] if isinstance(source, PointSource) else [source]
    return [
        *(part for each in data for part in (each if is_list(each) else [each])),
        *problem.terms,
    ]


def _medium_data(problem: WaveProblem) -> list[Any]:
    """Every entry of the media's coefficients, and the conditions of their regions."""
    materials = [each for medium in problem.media.values() for each in materials_of(medium)]
    tables = [table for material in materials for table in material.values.values()]
    return [*(m.where for m in materials), *(x for table in tables for row in table for x in row)]


def _inputs_of(data: Iterable[Any]) -> tuple[list[Any], list[Any]]:
    """The constants and the functions in some data, or in the variables that callables use."""
    ufl = sys.modules.get("ufl")
    if ufl is None:  # so no UFL expression can have been given
        return [], []
    seen: dict[int, Any] = {}
    level = list(data)
    for _ in range(_SEARCH_DEPTH):
        new = {id(each): each for each in level if id(each) not in seen}
        seen |= new
        level = [part for each in new.values() for part in _referred_to_by(each, ufl)]
    constants = [each for each in seen.values() if isinstance(each, ufl.Constant)]
    return constants, [each for each in seen.values() if isinstance(each, ufl.Coefficient)]


def _referred_to_by(thing: Any, ufl: Any) -> list[Any]:
    """The objects that an expression, a container or a Python callable draws its values from."""
    if isinstance(thing, ufl.Form):
        return [*thing.constants(), *thing.coefficients()]
    if isinstance(thing, ufl.core.expr.Expr):
        return list(ufl.corealg.traversal.traverse_unique_terminals(thing))
    if isinstance(thing, dict | list | tuple):
        items = thing.values() if isinstance(thing, dict) else thing
        return list(itertools.islice(items, _MOST_ITEMS))
    if isinstance(thing, partial):
        return [thing.func, *thing.args, *thing.keywords.values()]
    if inspect.ismethod(thing):
        return [thing.__func__, thing.__self__]
    if inspect.isfunction(thing):
        used = list(thing.__defaults__ or ())
        with suppress(ValueError):  # a variable that has no value yet
            variables = inspect.getclosurevars(thing)
            used += [*variables.nonlocals.values(), *variables.globals.values()]
        return used
    if inspect.ismodule(thing) or inspect.isclass(thing):
        return []
    return list(getattr(thing, "__dict__", {}).values())
