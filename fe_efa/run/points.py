"""The medium at single points: its effective tensor, and one micro problem."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike

from fe_efa.errors import InputError, format_point, note, warn
from fe_efa.model.media.forms import FORMS
from fe_efa.model.media.placed import PlacedMedium
from fe_efa.model.problem import WaveProblem
from fe_efa.model.settings import Upscaling
from fe_efa.parallel.ranks import TaskPool
from fe_efa.results.records import MicroSolution
from fe_efa.run.properties import elastic_speeds, principal_speeds, thomsen
from fe_efa.simulation.backends import micro_backend
from fe_efa.simulation.checks import unused_keys
from fe_efa.simulation.meshing import discretise
from fe_efa.simulation.methods import upscale_placed
from fe_efa.support.arrays import Array
from fe_efa.support.progress import Report
from fe_efa.upscaling.efa import micro_parameters_at, require_micro_waves
from fe_efa.upscaling.field import EffectiveField
from fe_efa.upscaling.solves import MicroSolver

if TYPE_CHECKING:  # Python's users need not wait for the parser of case files
    from fe_efa.io.read.case import Case

Located = list[tuple[PlacedMedium, Array]]  # pairs of a medium and a point (d,) that lies in it


def locate(problem: WaveProblem, at: list[str], comm: MPI.Comm) -> Located:
    """Parse the points `at`, and find the medium of each. Collective over `comm`.

    Without any points, the middle of the problem's domain is taken.
    """
    if problem.is_on_box and list(problem.media) == ["default"]:
        bounds = np.array(problem.box.bounds, dtype=float)
        points = _parse(at, default=bounds.mean(axis=1))
        outside = points[((points < bounds[:, 0]) | (points > bounds[:, 1])).any(axis=1)]
        if len(outside):
            raise InputError(f"the point {format_point(outside[0])} is outside the domain")
        groups = ["default"] * len(points)
        media = problem.place_media(bounds)
    else:
        space: Any = discretise(replace(problem, layer=None), "fe", comm)
        bounds = space.bounds
        nodes = next(
            iter(space.subdomains(list(problem.media), problem.equation).values())
        ).quadrature_points
        middle = nodes[np.argmin(np.linalg.norm(nodes - bounds.mean(axis=1), axis=1))]
        points = _parse(at, default=middle)
        groups = space.groups_at(points, list(problem.media))
        media = problem.place_media(bounds, space.periodic)
    return [(media[group], x) for group, x in zip(groups, points)]


def _parse(at: list[str], default: Array) -> Array:
    if not at:
        return default[None]
    return np.array([_parse_point(text, len(default)) for text in at])


def _parse_point(text: str, dim: int) -> list[float]:
    try:
        point = [float(part) for part in text.strip("()[] ").split(",")]
    except ValueError:
        point = []
    if len(point) != dim or not np.isfinite(point).all():
        raise InputError(
            f"--at {text} must be {dim} number(s) with commas between, as the domain is {dim}D"
        )
    return point


def upscale_case(
    case: "Case", at: list[str], method: str, backend: str, comm: MPI.Comm, progress: Report
) -> list[dict[str, Any]]:
    """The entries of `fe-efa upscale --json` for the case at the points `at`.

    The method and the back end run on all ranks of `comm`, and report their progress.
    """
    located = locate(case.problem, at, comm)
    some_medium, _ = located[0]
    assert some_medium.bounds is not None
    media = case.problem.place_media(some_medium.bounds)
    unused_keys.check_settings(media.values(), case.upscaling, method)
    unused_keys.check_fields(case)
    if case.tables.upscaling.field:
        note("upscaling.field is read only by `fe-efa run`: these tensors are computed anew")
    pool = TaskPool(comm, progress)
    return [
        _entry(upscale_placed(medium, x[None], case.upscaling, method, backend, pool), case.problem)
        for medium, x in located
    ]


def _entry(field: EffectiveField, problem: WaveProblem) -> dict[str, Any]:
    form = FORMS[problem.first_medium.form]
    A = field.A[0]
    density = float(field.density[0])
    weights = field.equation.weights(len(A))
    entry = {
        "x": field.points[0].tolist(),
        form.equation.tensor_name: (A / weights).tolist(),
        "error_estimate": float(field.error_estimate[0]),
    }
    if field.equation.tensor_name == "C":
        entry |= elastic_speeds(A, density) | thomsen(A, density, problem.depth)
    else:
        entry |= principal_speeds(A, density)
    if form.name == "acoustic":
        entry |= {"mass_density": np.linalg.inv(A).tolist(), "bulk_modulus": 1 / density}
    if field.standard_error is not None:
        entry["standard_error"] = (field.standard_error[0] / weights).tolist()
    if field.bounds is not None:
        entry["bounds"] = (field.bounds[0] / weights).tolist()
    if field.dispersion is not None:
        entry["dispersion"] = field.dispersion[0].tolist()
    if field.equation.has_density:
        entry["density"] = density
    return entry | {"parameters": field.parameters}


def micro_solution(
    medium: PlacedMedium,
    point: Array,
    imposed: ArrayLike | None,
    settings: Upscaling,
    pool: TaskPool,
) -> MicroSolution:
    """The work of `fe_efa.solve_micro`, for a medium placed in its domain. Collective."""
    from fe_efa.fenicsx.micro_solution import solve_box

    require_micro_waves(medium)
    shape = medium.equation.derivative_shape(medium.dim)
    if imposed is None:
        derivative = np.zeros(shape)
        derivative.flat[0] = 1.0
    else:
        derivative = np.asarray(imposed, dtype=float)
    if derivative.shape != shape:
        raise InputError(f"the imposed data must have the shape {shape}, not {derivative.shape}")
    if settings.samples:
        warn("upscaling.samples is ignored: one micro problem sees one realisation")
    if settings.dispersion:
        note("upscaling.dispersion plays no part in one micro problem")
    micro_parameters = micro_parameters_at(
        MicroSolver(medium, pool, micro_backend("fe")), settings, point[None]
    )
    return solve_box(medium, micro_parameters, point, derivative, pool.comm)
