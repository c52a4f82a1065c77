"""An effective field as a medium that a user could have given."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fe_efa.equations import Equation
from fe_efa.model.formulas.piecewise import Piecewise
from fe_efa.model.media.medium import Medium, materials_of
from fe_efa.support.arrays import Array
from fe_efa.upscaling.surrogate.interpolation import Interpolated, SpatialInterpolator

_NEGLIGIBLE = 1e-12  # of a tensor's largest entry


class _FieldValues:
    """Interpolates a field, and keeps the last result, which each entry of A asks for in turn."""

    def __init__(self, interpolate: Callable[[Array], Interpolated]) -> None:
        self._interpolate = interpolate
        self._last: tuple[Array, Interpolated] | None = None

    def __call__(self, points: Array) -> Interpolated:
        if self._last is None or not np.array_equal(self._last[0], points):
            self._last = (points, self._interpolate(points))
        return self._last[1]


class _FieldEntry:
    """One entry of a field's tensor as a callable of x (3, n), with no fine structure."""

    def __init__(self, entry: Piecewise, check: Callable[[Array], object]) -> None:
        self._entry = entry
        self.check = check

    def __call__(self, x: Any) -> Any:
        return self._entry.of(x)


def medium_of(
    known: SpatialInterpolator,
    equation: Equation,
    interpolate: Callable[[Array], Interpolated],
    check: Callable[[Array], object],
) -> Medium:
    """A `Medium` for the equation, whose values at any points (n, d) come from `interpolate`.

    `known` holds the field's own points and values. `check(points)` warns where the values would be
    a guess.
    """
    at = _FieldValues(interpolate)
    labels = known.patches.labels
    has_patches = bool(np.ptp(labels))
    dim = known.points.shape[1]
    spacing = float(np.ptp(known.tree.data, axis=0).max()) / len(known.tree.data) ** (1 / dim)

    def patch(points: Array) -> Array:
        return labels[at(points).source] if len(points) else np.zeros(0)

    def entry(column: int, weight: float) -> _FieldEntry:
        def values(points: Array) -> Array:
            return at(points).values.packed()[:, column] / weight if len(points) else np.zeros(0)

        piecewise = Piecewise(values, patch if has_patches else None, dim, has_patches, spacing)
        return _FieldEntry(piecewise, check)

    A = known.values.tensor
    size = A.shape[-1]
    weights = equation.weights(size)
    entries_of_A: list[list[Any]] = [[0.0] * size for _ in range(size)]
    for i, j in zip(*np.triu_indices(size)):
        if (np.abs(A[:, i, j]) > _NEGLIGIBLE * known.values.magnitude).any():
            entries_of_A[i][j] = entries_of_A[j][i] = entry(i * size + j, weights[i, j])
    density = entry(-1, 1.0) if equation.has_density else None
    tensor: dict[str, Any] = {equation.tensor_name: entries_of_A}
    return Medium(**tensor, form=equation.name, density=density)


def warn_if_guessed(medium: Medium, points: Array) -> None:
    """Warn if the medium was made of a field which cannot know its values at the points (n, d)."""
    tables = materials_of(medium)[0].values.values()
    entries = [
        entries_of_A[0][0] for entries_of_A in tables if isinstance(entries_of_A[0][0], _FieldEntry)
    ]
    if entries:
        entries[0].check(points)
