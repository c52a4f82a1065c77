"""What a user is told of a wave's error: the entries of the summary, and a warning with advice."""

import math
from dataclasses import replace
from typing import Any

from fe_efa.accuracy.comparison_run import highest_degree
from fe_efa.accuracy.estimate import WaveError
from fe_efa.accuracy.mesh_selector import AutoSettings, predict_waves
from fe_efa.errors import warn
from fe_efa.simulation.simulation import Simulation

_AIM = 0.4  # the share of the tolerance at which advice aims


def with_band_error_apart(error: WaveError, simulation: Simulation) -> WaveError:
    """The error, with the part due to max_frequency moved from the mesh's to the model's.

    The comparison run shows only the sum of the two. The mesh keeps as much as it is predicted to
    make. Collective.
    """
    if not simulation.max_frequency:
        return error
    space = simulation.space
    expected = predict_waves(simulation).mesh_error(space.degree, space.spacing * space.degree)
    mesh = min(error.mesh, expected)
    return replace(error, mesh=mesh, model=error.model + error.mesh - mesh, disperses=False)


def summarise_error(error: WaveError | None, auto_settings: AutoSettings) -> dict[str, Any]:
    """The entries of a run's summary for its estimated error and its automatic settings."""
    return {
        "wave_error_estimate": error and error.total,
        "wave_error_parts": error and error.parts,
        "chosen": auto_settings.values,
    }


def warn_of_error(
    error: WaveError, simulation: Simulation, auto_settings: AutoSettings, verb: str
) -> None:
    """Warn if the error exceeds the wave's tolerance, with advice on its largest part.

    `verb` completes "the wave ... off": "is" after a run, and "may be" before one.
    """
    tolerance = simulation.problem.tolerance
    if error.total <= tolerance:
        return
    part = max(error.parts, key=error.parts.__getitem__)
    excess = error.parts[part] / (_AIM * tolerance)
    cause = {"mesh": _by_mesh, "step": _by_step, "tensor": _by_tensor, "model": _by_model}[part]
    percent = f"{100 * error.total:.2g}" if error.total < 0.995 else f"{100 * error.total:.0f}"
    warn(
        f"the wave {verb} off by about {percent}%, above wave.tolerance = {tolerance:g}. The "
        f"largest part is that of {cause(error, simulation, auto_settings, excess)}"
    )


def _by_mesh(
    error: WaveError, simulation: Simulation, auto_settings: AutoSettings, excess: float
) -> str:
    problem = simulation.problem
    if not problem.is_on_box:
        if problem.degree < highest_degree(simulation):
            return f"the mesh: use domain.degree = {problem.degree + 1} or more, or smaller cells"
        return "the mesh: make its cells smaller"
    finer = max(excess ** (1 / min(simulation.space.degree + 1, 4)), 1.25)
    if "domain.cells" not in auto_settings.values:
        # An error near 100% tells little of how much too coarse the mesh is.
        size = simulation.space.spacing * simulation.space.degree
        aim = _AIM * problem.tolerance
        finer = size / predict_waves(simulation).size_for(
            simulation.space.degree, aim, size / finer
        )
    cells = [math.ceil(finer * n) for n in problem.box.counts]
    if "domain.cells" in auto_settings.values:
        return (
            "the mesh, which was refined as far as that seemed to pay. Jumps and corners "
            f"converge slowly: smooth them, or give domain.cells = {cells} or more"
        )
    return (
        f"the mesh: use domain.cells = {cells}, or leave out cells and degree to have them chosen"
    )


def _by_step(
    error: WaveError, simulation: Simulation, auto_settings: AutoSettings, excess: float
) -> str:
    if error.rounding > error.step / 2:
        return 'rounding in the time steps: use wave.precision = "double"'
    if step := simulation.problem.step:
        return f"the time step: leave out time.step, or make it {step / math.sqrt(excess):.2g}"
    return f"the time step, which follows {_by_mesh(error, simulation, auto_settings, excess)}"


def _by_tensor(
    error: WaveError, simulation: Simulation, auto_settings: AutoSettings, excess: float
) -> str:
    settings = simulation.settings
    if any(medium.correlation_lengths for medium in simulation.media.values()):
        samples = math.ceil((settings.samples or 1) * excess**2)
        return f"the effective tensor of a random medium: use upscaling.samples = {samples}"
    if settings.fixes_micro_parameters:
        return "the effective tensor: leave out the fixed parameters of [upscaling]"
    reached = max(field.error_estimate.max() for field in simulation.fields.values())
    if reached > settings.tolerance:
        return "the effective tensor, which has missed upscaling.tolerance as another warning tells"
    return f"the effective tensor: use upscaling.tolerance = {reached / excess:.0e}"


def _by_model(
    error: WaveError, simulation: Simulation, auto_settings: AutoSettings, excess: float
) -> str:
    if simulation.max_frequency:
        higher = simulation.max_frequency * max(excess ** (1 / 3), 1.25)
        return (
            f"the smoothed medium: use upscaling.max_frequency = {higher:.2g}, with cells to suit"
        )
    may_disperse = not (simulation.settings.dispersion or simulation.problem.equation.is_vector)
    if error.disperses and may_disperse:
        return (
            "the effective model, which lacks dispersion: set upscaling.dispersion = true, or use "
            "upscaling.max_frequency or the method 'dns'"
        )
    return (
        "the effective model, since these waves feel the fine structure itself: use "
        "upscaling.max_frequency, or the method 'dns'"
    )
