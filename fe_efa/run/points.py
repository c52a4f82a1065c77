"""The effective tensor of a case at single points."""

from typing import Any

from mpi4py import MPI

import numpy as np

from fe_efa.api import upscale_placed
from fe_efa.errors import InputError, format_point
from fe_efa.io.case import Case
from fe_efa.media.placed import PlacedMedium
from fe_efa.problem import Box
from fe_efa.run.simulation import discretise
from fe_efa.support.arrays import Array
from fe_efa.support.ranks import Report, Team


def _parse(text: str, dim: int) -> list[float]:
    try:
        point = [float(part) for part in text.strip("()[] ").split(",")]
    except ValueError:
        point = []
    if len(point) != dim or not np.isfinite(point).all():
        raise InputError(
            f"--at {text} must be {dim} number(s) with commas between, as the domain is {dim}D"
        )
    return point


def locate(case: Case, at: list[str] | None, comm: MPI.Comm) -> list[tuple[PlacedMedium, Array]]:
    """Each point with the medium there; without points, one in the middle of the domain.

    Collective.
    """
    problem, box = case.problem, case.problem.domain
    if isinstance(box, Box) and list(problem.media) == ["default"]:
        bounds = np.array(box.bounds, dtype=float)
        points = np.array(
            [_parse(text, len(bounds)) for text in at] if at else [bounds.mean(axis=1)]
        )
        for x in points[((points < bounds[:, 0]) | (points > bounds[:, 1])).any(axis=1)]:
            raise InputError(f"the point {format_point(x)} is outside the domain")
        groups = ["default"] * len(points)
    else:
        space: Any = discretise(problem, "fe", comm)
        bounds, sites = space.bounds, space.sites(list(problem.media), problem.equation)
        nodes = next(iter(sites.values()))
        middle = nodes[np.argmin(np.linalg.norm(nodes - bounds.mean(axis=1), axis=1))]
        points = np.array([_parse(text, len(bounds)) for text in at] if at else [middle])
        groups = space.groups_at(points, list(problem.media))
    media = problem.place_media(bounds)
    return [(media[group], x) for group, x in zip(groups, points)]


def upscale_case(
    case: Case, at: list[str], method: str, backend: str, comm: MPI.Comm, progress: Report
) -> list[dict[str, Any]]:
    """One entry of `fe-efa upscale --json` for each point. Collective."""
    team, entries = Team(comm, progress), []
    for medium, x in locate(case, at, comm):
        field = upscale_placed(medium, x[None], case.upscaling, method, backend, team)
        entry = {
            "x": x.tolist(),
            "A": field.A[0].tolist(),
            "error_estimate": float(field.error_estimate[0]),
        }
        if field.standard_error is not None:
            entry["standard_error"] = field.standard_error[0].tolist()
        if field.equation.has_density:
            entry["density"] = float(field.density[0])
        entries.append(entry | {"parameters": field.parameters})
    return entries
