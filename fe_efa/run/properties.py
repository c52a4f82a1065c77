"""What a physicist reads off an effective medium: speeds, their directions, and anisotropy."""

from typing import Any

import numpy as np

from fe_efa.equations import ELASTIC
from fe_efa.equations.elastic import christoffel, dimension_of, voigt_index
from fe_efa.support.arrays import AXES, Array

_SYMMETRIC = 2e-3  # the relative change under rotation up to which a stiffness counts as symmetric


def principal_speeds(A: Array, density: float) -> dict[str, Any]:
    """The "speeds" of a scalar medium along its principal "directions", fastest first."""
    squares, axes = np.linalg.eigh(A / density)
    directions = axes.T[::-1]
    if np.ptp(squares) <= 1e-12 * squares.max():
        directions = np.eye(len(A))
    largest = np.take_along_axis(directions, np.abs(directions).argmax(axis=1)[:, None], axis=1)
    return {
        "speeds": np.sqrt(squares[::-1]).tolist(),
        "directions": (directions * np.sign(largest) + 0.0).tolist(),
    }


def elastic_speeds(A: Array, density: float) -> dict[str, Any]:
    """The "axis_speeds" of all waves along each axis, fastest first, for Mandel's matrix A."""
    squares = np.linalg.eigvalsh(christoffel(A, np.eye(dimension_of(len(A))))) / density
    return {"axis_speeds": dict(zip(AXES, np.sqrt(squares[:, ::-1]).tolist()))}


def thomsen(A: Array, density: float, depth: str | None) -> dict[str, Any]:
    """Thomsen's parameters as "thomsen", if the medium is transversely isotropic.

    The axis of symmetry is `depth` if that is one, and else any coordinate axis that is.
    """
    dim = dimension_of(len(A))
    symmetric = [axis for axis in reversed(range(dim)) if _is_symmetric_about(A, axis)]
    if not symmetric:
        return {}
    axis = AXES.index(depth) if depth and AXES.index(depth) in symmetric else symmetric[0]
    other = (axis + 1) % dim
    C = A / ELASTIC.weights(len(A))
    along = C[axis, axis]
    shear = C.diagonal()[voigt_index(axis, other, dim)]
    if along <= shear:
        return {}
    found = {
        "axis": AXES[axis],
        "vp0": np.sqrt(along / density),
        "vs0": np.sqrt(shear / density),
        "epsilon": (C[other, other] - along) / (2 * along),
        "delta": ((C[axis, other] + shear) ** 2 - (along - shear) ** 2)
        / (2 * along * (along - shear)),
    }
    if dim == 3:
        found["gamma"] = (C[3 + axis, 3 + axis] - shear) / (2 * shear)
    return {"thomsen": found}


def _is_symmetric_about(A: Array, axis: int) -> bool:
    """Whether a rotation about the axis, or in 2D a reflection, leaves the stiffness unchanged."""
    dim = dimension_of(len(A))
    others = np.delete(np.arange(dim), axis)
    frame = np.eye(dim)
    frame[np.ix_(others, others)] = [[0.6, 0.8], [-0.8, 0.6]] if dim == 3 else -1
    rotation = ELASTIC.rotation(frame)
    return bool(np.abs(rotation @ A @ rotation.T - A).max() <= _SYMMETRIC * np.abs(A).max())
