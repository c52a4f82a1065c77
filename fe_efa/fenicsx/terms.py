"""A user's own terms of the wave equation, written in UFL."""

from collections.abc import Callable, Sequence
from typing import Any

from mpi4py import MPI  # noqa: F401

import dolfinx
import numpy as np
import ufl

from fe_efa.errors import InputError
from fe_efa.fenicsx.operator import Assembler, Linear, as_function
from fe_efa.parallel.ranks import collective_errors
from fe_efa.support.arrays import Array


class UserTerms:
    """The sum of some functions of (u, v, t), as a part of f. All methods are collective."""

    def __init__(self, terms: Sequence[Callable[..., Any]], on: Assembler, density: Array) -> None:
        self._on = on
        self._density = density
        self._u = on.function("u")
        self._v = on.function("v")
        self._t = dolfinx.fem.Constant(on.mesh, 0.0)
        with collective_errors(on.space.comm):
            forms = [self._linear_form(term, f"terms[{k}]") for k, term in enumerate(terms)]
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
        return given
