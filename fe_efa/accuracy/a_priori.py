"""The a priori estimate of a wave's error, and the warnings that can be given before a run."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from fe_efa.accuracy.estimate import WaveError
from fe_efa.accuracy.model_error import model_errors
from fe_efa.accuracy.prediction import WavePrediction
from fe_efa.parallel.ranks import on_root
from fe_efa.simulation.checks.conormal_sides import warn_of_conormals
from fe_efa.simulation.checks.mistakes import warn_if_unresolved
from fe_efa.simulation.simulation import Simulation
from fe_efa.support.arrays import Array, evenly_spread
from fe_efa.upscaling.dispersion_tensor import require_dispersive
from fe_efa.wave.stability import LAGS, Timing

_PLACES = 8  # points at which the medium is checked for having a dispersion tensor


def a_priori_error(
    simulation: Simulation, waves: WavePrediction, timing: Timing, shrink: float
) -> WaveError:
    """Predict a run's error on cells `shrink` times smaller than the simulation's. Collective.

    The simulation's effective fields need only be rough, so the part of the error that comes from
    the effective tensor is left at zero.
    """
    _warn_before_run(simulation, shrink)
    space = simulation.space
    model = model_errors(simulation, waves.speed)

    def weighted_error(phase: Callable[[Array, float], Array]) -> float:
        """The wave's relative error, if `phase(omega, age)` is the phase error in radians."""
        errors = (b.shares @ np.minimum(phase(b.omega, b.age), 2.0) for b in waves.bands)
        return float(max(errors, default=0.0))

    dt = simulation.problem.end / timing.steps
    by_step = weighted_error(lambda w, age: w * age * (w * dt) ** timing.order / LAGS[timing.order])
    by_mesh = waves.mesh_error(space.degree, space.spacing * space.degree / shrink)
    if space.degree == 1:  # where the errors of the mesh and the step cancel in part
        by_mesh = abs(by_mesh - by_step)
        by_step = 0.0
    omega = max((band.effective_frequency(1, 0.01) for band in waves.bands), default=0.0)
    beta = sum(each.slowing(omega) for each in model.structures)
    by_dispersion = weighted_error(lambda w, age: beta / 2 * w**3 * age)
    by_model = math.hypot(
        by_dispersion, weighted_error(lambda w, age: w * (model.lag + model.stretch * age))
    )
    return WaveError(by_mesh, by_step, 0.0, by_model + model.walls, 2 * by_dispersion > by_model)


def _warn_before_run(simulation: Simulation, shrink: float) -> None:
    """Warn of unresolved media and doubtful Neumann sides; refuse impossible dispersion."""
    if simulation.method == "dns" and shrink == 1:
        for feature in simulation.analysed().analysis.finest_features.values():
            warn_if_unresolved(feature, simulation.space)
    for group in simulation.fields:
        quadrature_points = simulation.subdomains[group].quadrature_points
        if scale_split := simulation.scale_split(group):
            warn_of_conormals(simulation.problem, scale_split, simulation.pool)
            if simulation.settings.dispersion and scale_split.length:
                some = quadrature_points[evenly_spread(len(quadrature_points), _PLACES)]
                on_root(simulation.pool.comm, partial(require_dispersive, scale_split, some))
