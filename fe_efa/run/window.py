"""The window of a reconstruction, checked and planned before there is a solution."""

import numpy as np
from numpy.typing import ArrayLike

from fe_efa.errors import InputError
from fe_efa.micro.wave.reconstruction import Window
from fe_efa.simulation.backends import micro_backend
from fe_efa.simulation.simulation import Simulation
from fe_efa.support.arrays import Array, as_points, scattered
from fe_efa.upscaling.efa import micro_parameters_at, require_fine_structure, require_micro_waves
from fe_efa.upscaling.solves import MicroSolver

_SAMPLES = 4096


def require_window(simulation: Simulation, window: ArrayLike) -> Array:
    """The window as an array (d, 2), if it makes sense for the simulation. Solves nothing."""
    dim = len(simulation.space.bounds)
    bounds = as_points(window, 2, "side of the window")
    if len(bounds) != dim or (bounds[:, 0] >= bounds[:, 1]).any():
        raise InputError(f"a window needs one rising [low, high] pair for each of the {dim} axes")
    if simulation.method == "dns" or list(simulation.media) != ["default"]:
        raise InputError("a reconstruction needs one medium, and the method 'efa' or 'homogenized'")
    require_micro_waves(simulation.media["default"])
    simulation.inside.probe(bounds.T, "window corner")
    try:
        require_fine_structure(
            simulation.media["default"], simulation.settings, bounds.T, simulation.pool
        )
    except InputError as error:
        raise InputError(f"there is nothing to reconstruct in the window: {error}") from None
    x = bounds[:, 0] + np.ptp(bounds, axis=1) * scattered(_SAMPLES, dim)
    if simulation.media["default"].sample(list(x.T)).void.any():
        raise InputError("the window holds voids, and a reconstruction cannot take those")
    return bounds


def prepare_window(simulation: Simulation, window: ArrayLike) -> Window:
    """Set up the micro problem of a reconstruction, which needs no solution yet. Collective."""
    bounds = require_window(simulation, window)
    medium = simulation.media["default"]
    backend = micro_backend(simulation.backend)
    calibration = np.array([bounds.mean(axis=1), *bounds.T])
    micro_parameters = micro_parameters_at(
        MicroSolver(medium, simulation.pool, backend), simulation.settings, calibration
    )
    return Window.prepare(medium, backend, micro_parameters, simulation.space, bounds)
