"""The results of a finished run, and the entries of its summary."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fe_efa.model.instruments import Receivers, Transducer, face_of, places_of
from fe_efa.model.media.preview import fine_view
from fe_efa.model.problem import Source, WaveProblem
from fe_efa.parallel.ranks import on_root
from fe_efa.results.records import Nodal, Results
from fe_efa.simulation.simulation import Simulation
from fe_efa.support.arrays import Array
from fe_efa.wave.recording import as_recorded
from fe_efa.wave.solver import Run
from fe_efa.wave.stability import Timing
from fe_efa.wave.system import System
from fe_efa.wave.terms.layer import reflection_coefficient, undamped_bounds
from fe_efa.wave.terms.sources import point_sources

_ACROSS = {2: 24, 3: 6}  # points across a transducer's face in pictures, by the dimension


def results_of(simulation: Simulation, run: Run, nodal: Nodal) -> Results:
    """The `Results` of a finished run of the simulation, with these nodal arrays. Collective."""
    problem = simulation.problem
    bounds = simulation.inside.bounds
    [traces] = run.traces()
    shown = scene(problem, bounds, problem.sources, problem.receivers)
    return Results(
        run_summary(simulation, run.system, run.timing) | {"scene": shown},
        run.times,
        problem.receiver_places(len(bounds)),
        as_recorded(problem, traces),
        run.times[run.snapshot_steps],
        nodal,
        medium_preview(simulation),
    )


def medium_preview(simulation: Simulation) -> dict[str, Array]:
    """Samples of the simulation's first fine medium, for pictures. Collective."""
    first = next(iter(simulation.media.values()))
    return on_root(simulation.pool.comm, lambda: fine_view(first))


def run_summary(simulation: Simulation, system: System, timing: Timing) -> dict[str, Any]:
    """The summary of a run: its method, sizes, micro parameters and times. Collective."""
    problem = simulation.problem
    fields = simulation.fields
    parameters: dict[str, Any] = {group: field.parameters for group, field in fields.items()}
    if list(simulation.media) == ["default"]:
        parameters = parameters.get("default", {})
    errors = [float(field.error_estimate.max()) for field in fields.values()]
    return {
        "method": simulation.method,
        "backend": simulation.backend,
        "form": problem.first_medium.form,
        "record": problem.record,
        "ranks": simulation.pool.comm.size,
        "unknowns": system.space.unknowns * system.components,
        "steps": timing.steps,
        "step": problem.end / timing.steps,
        "time_order": timing.order,
        "parameters": parameters,
        "micro_solves": simulation.micro_solves,
        "fitted_cells": sum(
            int(np.count_nonzero(cells.crossing)) for cells in simulation.cut_cells
        ),
        "error_estimate": max(errors, default=None),
        "echo": reflection_coefficient(problem, system.space, system.medium),
        "seconds": simulation.clock.seconds,
    }


def scene(
    problem: WaveProblem, bounds: Array, sources: Sequence[Source], receivers: Receivers
) -> dict[str, Any]:
    """The geometry for pictures and file headers: bounds, sources, transducers and the PML."""
    dim = len(bounds)
    faces = [each for each in [*sources, *receivers] if isinstance(each, Transducer)]
    found = {
        "depth": problem.depth,
        "bounds": bounds.tolist(),
        "sources": places_of(point_sources(sources), dim, "source").tolist(),
        "faces": [face_of(each, each.width / _ACROSS[dim])[0].tolist() for each in faces],
    }
    if problem.layer:
        found["undamped"] = np.clip(undamped_bounds(problem).T, *bounds.T).T.tolist()
    return found
