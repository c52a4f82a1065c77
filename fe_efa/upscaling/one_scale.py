"""Runs the route that `choose_route` gives for a local medium whose scales are not taken apart."""

from dataclasses import replace

from fe_efa.upscaling.calibration.points import CalibrationPoints
from fe_efa.upscaling.local_problem import LocalProblem
from fe_efa.upscaling.route import Facts, Route, choose_route, static_limit_route
from fe_efa.upscaling.routes.static_limit import static_limit_by
from fe_efa.upscaling.routes.wave_ensemble import calibrated_waves
from fe_efa.upscaling.solves import MicroSolver
from fe_efa.upscaling.task import FIXED, HomogenizedTensor

_ONLY_WAVES = "the back end 'dolfinx' has only micro waves, and the back end 'fe' would do better"


def solve_local_problem(problem: LocalProblem, method: str) -> HomogenizedTensor:
    """The homogenized tensor of the problem by the method "efa" or "homogenized". Collective."""
    facts = problem.facts(method)
    route = choose_route(facts)
    problem.task.routes.add(route)
    match route:
        case Route.WAVES:
            return _cross_checked_waves(problem, facts)
        case Route.WAVE_ENSEMBLE:
            return _waves(problem)
        case Route.STATIC_ENSEMBLE:
            from fe_efa.upscaling.routes.static_ensemble import mean_of_realisations

            solve = problem.backend.static if problem.backend else None
            return mean_of_realisations(problem.task, problem.local, solve)
        case Route.CELL_PROBLEM:
            from fe_efa.upscaling.routes.cell_problems import limit_by_cell_problems

            return limit_by_cell_problems(problem)
        case _:
            return static_limit_by(route, problem)


def _waves(problem: LocalProblem) -> HomogenizedTensor:
    task = problem.task
    assert problem.backend is not None
    solver = MicroSolver(problem.local.medium, task.pool, problem.backend, cost_log=task.cost_log)
    calibration = CalibrationPoints.near(
        solver.without_voids(), task.settings, problem.local.point, problem.scales
    )
    return calibrated_waves(calibration).estimates(calibration.points)[:1].first()


def _cross_checked_waves(problem: LocalProblem, facts: Facts) -> HomogenizedTensor:
    """The result of micro waves, with its error measured against the static limit if there is one.

    If the waves miss the tolerance and nobody asked for them, the better of the two is taken.
    """
    check = static_limit_route(facts)
    if check is None:
        return _waves(problem)
    reference = static_limit_by(check, problem)
    waves = _waves(problem)
    distance = float(waves.values.distance(reference.values))
    if facts.asks_for_waves or facts.always_waves:
        # Their grid may not follow the jumps, so the waves cannot estimate their own error.
        reason = FIXED if facts.asks_for_waves else _ONLY_WAVES
        return replace(waves, error=reference.error + distance, limiting_factor=reason)
    # By the triangle inequality, the true error is within reference.error of the distance.
    error = min(max(waves.error, distance - reference.error), distance + reference.error)
    waves_miss_tolerance = error > problem.task.tolerance
    if waves_miss_tolerance and reference.error < error:
        return reference
    return replace(waves, error=error)
