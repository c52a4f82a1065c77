"""Checks of a medium's values, and the messages that say what is wrong and where."""

from typing import TYPE_CHECKING, Any

import numpy as np

from fe_efa.equations.samples import Samples
from fe_efa.errors import InputError, format_point, warn
from fe_efa.model.formulas.graph import Evaluator, names_in
from fe_efa.model.media.gridded import NULLS
from fe_efa.model.media.medium import materials_of
from fe_efa.support.arrays import Array, Coordinates, open_grid

if TYPE_CHECKING:
    from fe_efa.model.media.placed import PlacedMedium

_ON_VOIDS = (
    ". Voids must be part of a fine structure that is not random, and are taken only by its limit: "
    "not by the method 'dns', max_frequency, fixed micro parameters or single micro problems, "
    "nor by the micro waves of the back end 'dolfinx'"
)


def check_pixels(medium: "PlacedMedium") -> None:
    """Sample the medium at every pixel in its domain, and warn of codes for missing data."""
    if medium.bounds is None:
        return
    for key, grid in medium.grids.items():
        nulls = negative = total = 0
        axes = [np.array([middle]) for middle in medium.bounds.mean(axis=1)]
        for k in grid.directions:
            edge, size, count = grid.pixels(k)
            first = np.floor((medium.bounds[k, 0] - edge) / size)
            span = min(count, np.ceil((medium.bounds[k, 1] - edge) / size) - first)
            axes[k] = np.clip(edge + size * (first + 0.5 + np.arange(span)), *medium.bounds[k])
        outer = grid.directions[0]
        slabs = min(len(axes[outer]), 1 + grid.values.size // 2**21)
        for slab in np.array_split(axes[outer], slabs):
            x = open_grid([slab if k == outer else c for k, c in enumerate(axes)])
            medium.sample(x)
            values = grid(x)
            nulls += int(np.isin(values.astype(np.float32), np.array(NULLS, np.float32)).sum())
            negative = negative + int((values < 0).sum())
            total = total + values.size
        # Squaring a speed would turn such codes into a valid medium, so they must be caught here.
        if (nulls and nulls >= negative / 2) or 0 < negative < 0.02 * total:
            warn(
                f"field '{key}' has {negative} negative values that look like marks for "
                "missing data; they are used as numbers"
            )


def require_symmetry(medium: "PlacedMedium", A: Any, i: int, j: int, x: Coordinates) -> None:
    """Raise if the entries A[i][j] and A[j][i] of the medium differ at any of the points x."""
    if i == j or A[i][j] is A[j][i]:
        return
    with np.errstate(all="ignore"):
        bad = np.abs(A[i][j] - A[j][i]) > 1e-12 * (np.abs(A[i][i]) + np.abs(A[j][j]))
    if bad.any():
        pick = _first(bad, x)
        key = medium.equation.tensor_name
        upper, lower = (
            pick(a) / medium.equation.weights(medium.size)[i, j] for a in (A[i][j], A[j][i])
        )
        raise InputError(
            f"{medium.name}.{key} is not symmetric at {format_point(map(pick, x))}: "
            f"{key}[{i}][{j}] is {upper:.6g} and {key}[{j}][{i}] is {lower:.6g}"
        )


def describe_fault(medium: "PlacedMedium", samples: Samples, x: Coordinates) -> str:
    """The error message for the first of the points x at which the samples are not valid."""
    pick = _first(~medium.valid(samples), x)
    point = list(map(pick, x))
    [number] = medium.material_numbers(np.array([point]))
    material = materials_of(medium.medium)[number]
    name = medium.name_of(material.medium)
    values = medium.inputs(x, medium.names)
    data = "".join(f", where {key} = {pick(values[key]):.6g}" for key in medium.fields)
    place = format_point(point) + data
    if material.is_missing:
        part = "phase" if material.medium.phases else "region"
        return f"no {part} holds the point {place}, and {name}.{medium.form.needs} is missing"
    given = {key: nodes[0] for key, nodes in medium.composed.given[number].items()}
    inputs = medium.inputs(list(np.array(point)), names_in(given.values()))
    numbers = dict(zip(given, map(float, Evaluator(list(given.values()))(inputs))))
    if fault := medium.form.fault(numbers, medium.dim):
        return f"in {name} at {place}, {fault}"
    A = np.array([[pick(samples[i, j]) for j in range(medium.size)] for i in range(medium.size)])
    what, why = _what_and_why(medium, A, pick(samples.density), bool(pick(samples.positive())))
    return f"{name}.{what} at {place}: {why}"


def _what_and_why(
    medium: "PlacedMedium", A: Array, density: float, is_positive: bool
) -> tuple[str, str]:
    """Which of A and the density is invalid at a point, and the number that shows it."""
    key = medium.equation.tensor_name
    if not np.isfinite(A).all():
        return f"{key} is not finite", f"it holds {A.flat[np.argmin(np.isfinite(A))]}"
    if is_positive or (medium.voids and not A.any()) or (medium.equation.is_vector and density < 0):
        return "density is not positive", f"it is {density:.6g}"
    why = f"its smallest eigenvalue is {np.linalg.eigvalsh(A)[0]:.3g}"
    if medium.equation.minimises_energy and not A.any():
        why += _ON_VOIDS
    return f"{key} is not positive definite", why


def _first(bad: Array, x: Coordinates) -> Any:
    """A function that picks from any array its value at the first bad point."""
    shape = np.broadcast_shapes(np.shape(bad), *(np.shape(c) for c in x))
    index = np.unravel_index(np.argmax(np.broadcast_to(bad, shape)), shape)
    return lambda values: float(np.broadcast_to(values, shape)[index])
