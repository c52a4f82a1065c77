"""The choice of the upscaling route: as a table of facts, and for real media."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
from discontinuous_media import Discs
from reference_media import P1, s

import fe_efa as fe
from fe_efa.micro.static.solve import Bound
from fe_efa.model.media.effective import Effective
from fe_efa.model.media.placed import PlacedMedium
from fe_efa.parallel.ranks import TaskPool
from fe_efa.simulation.backends import micro_backend
from fe_efa.upscaling.efa import upscale_by_efa
from fe_efa.upscaling.field import routes_of
from fe_efa.upscaling.route import Facts, Route, choose_route, static_limit_route
from fe_efa.upscaling.solves import MicroSolver


def yes():
    return True


def no():
    return False


def never():
    raise AssertionError("an expensive fact was computed without need")


LAYERED = {"has_closed_form": yes}
DIVERGENCE = {"minimises_energy": True}
INCLUSIONS = DIVERGENCE | {"discontinuous": True, "has_interfaces": yes}
ELASTIC = DIVERGENCE | {"has_micro_waves": False}
HOMOGENIZED = {"method": "homogenized"}
ONE_PERIOD = HOMOGENIZED | {"period_known": True}

TABLE = [
    ({"band_limited": True, "fixed_average": True}, Route.BAND_LIMITED),
    ({"has_fine_structure": False, "fixed_average": True}, Route.NO_FINE_STRUCTURE),
    ({"fixed_average": True, "separable_scales": True}, Route.FIXED_AVERAGE),
    ({"separable_scales": True, "random": True}, Route.SCALE_BY_SCALE),
    ({}, Route.WAVES),
    ({"discontinuous": True, "several_scales": True}, Route.WAVES),
    ({"unresolvable": True, "several_scales": True}, Route.POINT_CLOUD),
    (LAYERED, Route.WAVES),
    (LAYERED | {"means_are_affordable": no}, Route.WAVES),
    (LAYERED | {"discontinuous": True}, Route.MEANS),
    (LAYERED | {"gridded": True}, Route.MEANS),
    (LAYERED | {"several_scales": True}, Route.MEANS),
    (LAYERED | {"nested": True}, Route.MEANS),
    (LAYERED | {"discontinuous": True, "asks_for_waves": True}, Route.WAVES),
    (LAYERED | {"discontinuous": True, "always_waves": True}, Route.WAVES),
    (LAYERED | {"discontinuous": True, "means_are_affordable": no}, Route.POINT_CLOUD),
    (LAYERED | INCLUSIONS | {"means_are_positive": no}, Route.STATIC),
    (LAYERED | {"random": True}, Route.WAVE_ENSEMBLE),
    (DIVERGENCE, Route.WAVES),
    (DIVERGENCE | {"several_scales": True}, Route.STATIC),
    (DIVERGENCE | {"has_extreme_contrast": yes}, Route.STATIC),
    (INCLUSIONS, Route.STATIC),
    (INCLUSIONS | {"asks_for_waves": True}, Route.WAVES),
    (ELASTIC, Route.STATIC),
    (ELASTIC | {"always_waves": True}, Route.STATIC),
    (ELASTIC | LAYERED, Route.MEANS),
    (ELASTIC | {"random": True}, Route.STATIC_ENSEMBLE),
    (ELASTIC | ONE_PERIOD, Route.STATIC),
    (HOMOGENIZED, Route.CELL_PROBLEM),  # which then asks for a period, unless the data are tiled
    (HOMOGENIZED | LAYERED, Route.MEANS),
    (HOMOGENIZED | LAYERED | {"random": True}, Route.MEANS),
    (ONE_PERIOD | LAYERED, Route.CELL_PROBLEM),
    (ONE_PERIOD | LAYERED | {"long_period": True}, Route.MEANS),
    (ONE_PERIOD | LAYERED | {"several_scales": True}, Route.MEANS),
    (ONE_PERIOD | DIVERGENCE | {"several_scales": True}, Route.CELL_PROBLEM),
    (ONE_PERIOD | INCLUSIONS, Route.STATIC),
    (ONE_PERIOD | {"discontinuous": True}, Route.CELL_PROBLEM),
]


@pytest.mark.parametrize(("facts", "route"), TABLE)
def test_the_facts_decide_the_route(facts, route):
    assert choose_route(Facts(**facts)) is route


def test_the_table_covers_every_route():
    assert {route for _, route in TABLE} == set(Route)


@pytest.mark.parametrize(
    ("facts", "check"),
    [
        (LAYERED, Route.MEANS),
        (LAYERED | {"means_are_affordable": no}, Route.POINT_CLOUD),
        (LAYERED | {"means_are_affordable": no, "asks_for_waves": True}, None),
        (INCLUSIONS | {"asks_for_waves": True}, Route.STATIC),
        (DIVERGENCE | {"several_scales": True, "asks_for_waves": True}, None),
        (DIVERGENCE, None),
    ],
)
def test_waves_are_cross_checked_by_a_static_limit_where_there_is_one(facts, check):
    assert choose_route(Facts(**facts)) is Route.WAVES
    assert static_limit_route(Facts(**facts)) is check


@pytest.mark.parametrize("facts", [{"band_limited": True}, {"random": True}, ONE_PERIOD])
def test_expensive_facts_are_computed_only_if_the_choice_needs_them(facts):
    expensive = [name for name, value in vars(Facts()).items() if callable(value)]
    assert expensive and choose_route(Facts(**facts, **dict.fromkeys(expensive, never)))


PLIES = "where(mod(x/eps, 1) < 0.4, 1, 5)"
TWO_SCALES = f"3 + {s('x')} + {s('x/2903.1')}"


@pytest.mark.parametrize(
    ("A", "settings", "method", "routes"),
    [
        (P1, {}, "efa", [Route.WAVES]),
        (P1, {}, "homogenized", [Route.MEANS]),
        (P1, {"max_frequency": 1e4}, "efa", [Route.BAND_LIMITED]),
        (P1, {"eta": 2e-6}, "efa", [Route.FIXED_AVERAGE]),
        (PLIES, {}, "efa", [Route.MEANS]),
        (f"where(x < 0.5, 2, {PLIES})", {}, "efa", [Route.NO_FINE_STRUCTURE, Route.MEANS]),
        (TWO_SCALES, {}, "efa", [Route.SCALE_BY_SCALE, Route.MEANS]),
    ],
)
def test_a_field_tells_its_routes_until_it_is_stored(A, settings, method, routes, tmp_path):
    upscaling = fe.Upscaling(tolerance=0.05, **settings)
    field = fe.upscale(fe.Medium(A, 1e-7), [0.3, 0.7], upscaling, method=method, bounds=[[0, 1]])
    assert routes_of(field) == tuple(routes)
    fe.save_field(field, tmp_path / "field.npz")
    assert routes_of(fe.load_field(tmp_path / "field.npz")) == ()


def test_means_replace_waves_that_miss_the_tolerance():
    field = fe.upscale(fe.Medium(P1, 1e-4), [0.3], fe.Upscaling(tolerance=1e-7, max_work=3e4))
    assert routes_of(field) == (Route.WAVES,) and field.parameters["micro"] == "means"
    assert field.A.item() == pytest.approx(0.21**0.5, rel=1e-7)


def test_routes_are_told_with_a_back_end_that_solves_nothing():
    def stub(medium, problem):
        return Bound(Effective.of(7 * np.eye(2)), 1.0, np.zeros((2, 2)), 1)

    medium = PlacedMedium(fe.Medium(Discs(0.3, 10).formula, 1e-4, form="divergence"), 2)
    backend = replace(micro_backend("fe"), name="stub", static=stub)
    solver = MicroSolver(medium, TaskPool(MPI.COMM_SELF), backend)
    field = upscale_by_efa(solver, fe.Upscaling(), np.array([[0.3, 0.4]]))
    assert routes_of(field) == (Route.STATIC,) and field.A[0] == pytest.approx(7 * np.eye(2))
