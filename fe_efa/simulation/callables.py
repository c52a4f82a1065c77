"""Callables in the place of the DOLFINx functions and UFL expressions that a user has given."""

import sys
from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np

from fe_efa.model.boundary import Dirichlet
from fe_efa.model.media.medium import Medium, Region
from fe_efa.model.problem import WaveProblem
from fe_efa.support.arrays import Array

_AS_THEY_ARE = ("receivers", "physical_groups")


def with_callables[T](given: T, bounds: Array | None = None) -> T:
    """A problem, a medium or a part of one, with its UFL expressions turned into callables.

    The callables have the values that the expressions have now. The mesh of a DOLFINx function must
    cover the bounds (d, 2), if those are known. Collective.
    """
    if "ufl" not in sys.modules:  # so no UFL expression can have been given
        return given
    if isinstance(given, WaveProblem) and given.is_on_box:
        bounds = np.array(given.box.bounds, dtype=float)
    return _converted(given, bounds)


def _converted(given: Any, bounds: Array | None) -> Any:
    """Convert recursively; an object with nothing to convert is returned itself, not a copy."""
    if isinstance(given, sys.modules["ufl"].core.expr.Expr):
        from fe_efa.space.unstructured.expressions import UFLCallable

        return UFLCallable(given, bounds)
    if isinstance(given, WaveProblem | Medium | Region | Dirichlet):
        parts = {
            f.name: getattr(given, f.name) for f in fields(given) if f.name not in _AS_THEY_ARE
        }
        converted = _converted(parts, bounds)
        return given if converted is parts else replace(given, **converted)
    if isinstance(given, Mapping):
        values = list(given.values())
        converted = _converted(values, bounds)
        return given if converted is values else dict(zip(given, converted))
    if isinstance(given, list | tuple):
        converted = [_converted(part, bounds) for part in given]
        return given if all(new is old for new, old in zip(converted, given)) else converted
    return given
