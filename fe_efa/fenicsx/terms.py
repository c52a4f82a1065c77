"""A user's own terms of the wave equation, written in UFL."""

import inspect
from collections.abc import Callable
from typing import Any

from mpi4py import MPI  # noqa: F401

import dolfinx
import numpy as np
import ufl

from fe_efa.errors import InputError
from fe_efa.fenicsx.operator import Assembler, Linear, as_function
from fe_efa.model.problem import WaveProblem
from fe_efa.parallel.ranks import collective_errors
from fe_efa.support.arrays import Array

_MEASURES = {"cell": "dx", "exterior_facet": "ds", "interior_facet": "dS"}


class _Time(dolfinx.fem.Constant):
    """The time as terms get it. Reading its value there would freeze it in the form, so raises."""

    is_symbolic = True

    @property
    def value(self) -> Any:
        """The present time, unless the terms are still being written down."""
        if self.is_symbolic:
            raise InputError(
                "a term is called only once, so t must stay a symbol in it: write ufl.cos(t) and "
                "ufl.conditional(t < 1, a, b), not math.cos(t) or t.value"
            )
        return dolfinx.fem.Constant.value.fget(self)

    @value.setter
    def value(self, time: float) -> None:
        dolfinx.fem.Constant.value.fset(self, time)


class UserTerms:
    """The sum of a problem's terms, as a part of f. All methods are collective."""

    def __init__(self, problem: WaveProblem, on: Assembler, density: Array) -> None:
        self._on = on
        self._density = density
        self._tags = {"cell": problem.cell_tags}
        self._tags |= dict.fromkeys(("exterior_facet", "interior_facet"), problem.facet_tags)
        ghost_cells = on.mesh.topology.index_map(on.mesh.topology.dim).num_ghosts
        self._knows_neighbours = on.space.comm.size == 1 or on.space.comm.allreduce(ghost_cells) > 0
        self._u = on.function("u")
        self._v = on.function("v")
        self._t = _Time(on.mesh, 0.0)
        with collective_errors(on.space.comm):
            forms = [self._linear_form(term, f"terms[{k}]") for k, term in enumerate(problem.terms)]
        self._t.is_symbolic = False
        self._forms = [form for form in forms if form is not None]
        self._compiled = [on.compile(form) for form in self._forms]

    def __call__(self, t: float, u: Array, v: Array) -> Array:
        """The acceleration that the terms give at the time t, for nodal values u and v."""
        self._set(t, u, v)
        total = np.zeros(u.size)
        for form in self._compiled:
            total += self._on.load_over_mass(form, self._density)
        return total.reshape(u.shape)

    def jacobians(self, u: Array, v: Array) -> tuple[list[Linear], list[Linear]]:
        """The derivatives of each term's acceleration by u and by v, at t = 0 and those values."""
        self._set(0.0, u, v)
        return self._derivatives(self._u), self._derivatives(self._v)

    def _derivatives(self, variable: Any) -> list[Linear]:
        derivatives = (ufl.derivative(form, variable, self._on.u) for form in self._forms)
        bilinear = [ufl.algorithms.expand_derivatives(form) for form in derivatives]
        return [
            as_function(self._on.over_mass(a, self._density)) for a in bilinear if not a.empty()
        ]

    def _set(self, t: float, u: Array, v: Array) -> None:
        self._t.value = t
        self._on.set(self._u, u)
        self._on.set(self._v, v)

    def _linear_form(self, term: Callable[..., Any], name: str) -> Any:
        """The term's own linear form, or its expression times a test function; None for zero."""
        try:
            inspect.signature(term).bind(self._u, self._v, self._t)
        except TypeError:
            raise InputError(f"{name} must take the three arguments u, v and t") from None
        given = term(self._u, self._v, self._t)
        if isinstance(given, int | float):
            given = ufl.as_ufl(given)
        if isinstance(given, ufl.classes.Zero) or (isinstance(given, ufl.Form) and given.empty()):
            return None
        if isinstance(given, ufl.core.expr.Expr):
            if given.ufl_shape != self._u.ufl_shape:
                raise InputError(
                    f"{name} has the shape {given.ufl_shape}, but u has {self._u.ufl_shape}"
                )
            if ufl.algorithms.extract_arguments(given):
                raise InputError(
                    f"{name} has a test function, so it needs a measure such as ufl.dx"
                )
            domains = ufl.domain.extract_domains(given)
            given = ufl.inner(given, self._on.w) * self._on.dx
        elif isinstance(given, ufl.Form):
            domains = [
                d for i in given.integrals() for d in ufl.domain.extract_domains(i.integrand())
            ]
        else:
            raise InputError(
                f"{name} must return a UFL expression or a linear form, not {type(given).__name__}"
            )
        if any(domain != self._on.mesh.ufl_domain() for domain in domains):
            raise InputError(
                f"{name} uses another mesh than the problem's: take it from u.function_space.mesh"
            )
        if given.arguments() != (self._on.w,):
            raise InputError(
                f"{name} must be a linear form, whose only argument is "
                "ufl.TestFunction(u.function_space)"
            )
        return ufl.Form([self._with_tags(integral, name) for integral in given.integrals()])

    def _with_tags(self, integral: Any, name: str) -> Any:
        """An integral in which a number, as in ufl.ds(7), stands for a tag of the problem."""
        kind = integral.integral_type()
        if kind == "interior_facet" and not self._knows_neighbours:
            raise InputError(
                f"{name} has an integral over interior facets, which on several ranks needs a "
                "DOLFINx mesh with GhostMode.shared_facet as the domain"
            )
        if integral.subdomain_id() == "everywhere" or integral.subdomain_data() is not None:
            return integral
        if self._tags.get(kind) is None:
            raise InputError(
                f"{name} integrates over {_MEASURES.get(kind, kind)}({integral.subdomain_id()}), "
                "but there are no such tags: give the problem its cell_tags or facet_tags"
            )
        return integral.reconstruct(subdomain_data=self._tags[kind])
