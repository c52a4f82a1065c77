"""The paper's two-way coupling, to the letter: a micro solve at every macro point and step."""

from typing import Any

import numpy as np

from fe_efa.analysis.sampled.statistics import NEIGHBOURHOOD, local_statistics
from fe_efa.equations import NONDIVERGENCE
from fe_efa.errors import InputError, warn
from fe_efa.fd.macro import MacroGrid
from fe_efa.fd.micro import DifferenceBox
from fe_efa.micro.box import MicroBox
from fe_efa.micro.parameters import MicroGrid, MicroParameters, light_cone
from fe_efa.model.boundary import Dirichlet
from fe_efa.model.box import Box
from fe_efa.model.data import on_points
from fe_efa.model.instruments import PointSource
from fe_efa.model.media.medium import Medium
from fe_efa.model.media.placed import PlacedMedium
from fe_efa.model.problem import WaveProblem
from fe_efa.model.settings import Upscaling
from fe_efa.numerics.kernels import Kernel
from fe_efa.numerics.newmark import leapfrog
from fe_efa.support.arrays import Array


def solve_coupled(problem: WaveProblem, upscaling: Upscaling) -> Array:
    """Solve by the paper's loop, with a micro solve at every point and step. Not collective.

    The flux is linear in the Hessian, so `solve(problem, backend="fd")`, which computes one tensor
    for each point, gives the same numbers far sooner.

    Args:
        problem: A problem in the paper's setting: a box with periodic or zero Dirichlet sides, one
            medium in non-divergence form with its epsilon, no point sources, and a given step.
        upscaling: Must give eta, tau, p, q and points_per_epsilon. A kernel may replace p and q.

    Returns:
        U at `problem.end`, as an array over the macro grid.

    Example:
        >>> medium = fe.Medium("5 + 4*sin(2*pi*x/eps)", epsilon=1e-3)
        >>> problem = fe.WaveProblem(fe.Box([[0, 1]], 4), medium, 0.02, u="x*(1 - x)", step=0.02)
        >>> fixed = fe.Upscaling(eta=0.02, tau=0.02, p=3, q=5, points_per_epsilon=20)
        >>> fe.fd.solve_coupled(problem, fixed).round(4)  # u - 3 t^2 at the inner nodes
        array([0.    , 0.1863, 0.2488, 0.1863, 0.    ])
    """
    _require_paper_setting(problem, upscaling)
    assert isinstance(problem.domain, Box) and problem.step
    dim = len(problem.domain.bounds)
    macro = MacroGrid(problem.domain, problem.degree, problem.periodic_axes(dim))
    medium = PlacedMedium(problem.first_medium, dim, macro.bounds, macro.periodic)
    parameters = _micro_parameters(medium, upscaling, macro.x)
    free = np.ones(macro.size)
    free[macro.boundary([])["default"].nodes] = 0.0
    models = {
        k: DifferenceBox(
            medium, MicroBox.around(parameters, macro.x[None, k, medium.axes]), parameters
        )
        for k in np.flatnonzero(free)
    }
    # The local quadratic takes its Hessian from second differences. A least-squares fit over the
    # 3 by 3 stencil would be unstable: its Laplacian is positive on the checkerboard mode.
    second = [[macro.grid.second(i, j)[macro.copies] for j in range(dim)] for i in range(dim)]
    sources: Any = problem.sources
    forces = [on_points(f, "source.f", macro.coordinates, problem.first_medium) for f in sources]

    def acceleration(t: float, U: Array) -> Array:
        """The right-hand side F + f of the macro model (2.1)."""
        hessians = np.array([[D @ U[macro.distinct] for D in row] for row in second])
        F = np.zeros_like(U)
        for k, model in models.items():
            F[k] = model.flux(hessians[..., k], macro.x[k])
        return free * (F + sum(f(t) for f in forces))

    steps = int(np.ceil(problem.end / problem.step * (1 - 1e-12)))
    g, h = problem.initial_values(macro.coordinates)
    *_, U = leapfrog(acceleration, free * g, free * h, problem.end / steps, steps)
    return macro.function(U)


def _require_paper_setting(problem: WaveProblem, upscaling: Upscaling) -> None:
    medium = problem.medium
    one_medium = isinstance(medium, Medium) and medium.epsilon
    sides = problem.conditions.values()
    kernel = [upscaling.kernel] if upscaling.kernel else [upscaling.p, upscaling.q]
    fixed = (upscaling.eta, upscaling.tau, *kernel, upscaling.points_per_epsilon)
    needs = {
        "a Box": isinstance(problem.domain, Box),
        "one medium in non-divergence form, with epsilon": (
            one_medium and problem.equation is NONDIVERGENCE
        ),
        "a time step": problem.step,
        "periodic or zero Dirichlet sides": all(c in ("periodic", Dirichlet()) for c in sides),
        "sources that are not points": not any(isinstance(s, PointSource) for s in problem.sources),
        "no terms": not problem.terms,
        "eta, tau, p, q and points_per_epsilon": None not in fixed,
    }
    if missing := [what for what, given in needs.items() if not given]:
        raise InputError(f"the literal coupling needs {'; '.join(missing)}")
    for key, value in upscaling.given().items():
        if key in ("max_frequency", "samples") or (key == "degree" and value > 1):
            warn(f"upscaling.{key} is ignored by the literal coupling")


def _micro_parameters(medium: PlacedMedium, settings: Any, points: Array) -> MicroParameters:
    assert medium.epsilon
    around = local_statistics(medium, points, NEIGHBOURHOOD * medium.epsilon)
    parameters = MicroParameters(
        settings.kernel or Kernel(settings.p, settings.q),
        settings.eta,
        settings.tau,
        buffer_width=light_cone(float(np.sqrt(around.highest.max())), settings.tau),
        grid=MicroGrid((medium.epsilon / settings.points_per_epsilon,) * len(medium.axes)),
        boundary=settings.boundary,
    )
    return parameters.in_box_of(settings.box_width, False) if settings.box_width else parameters
