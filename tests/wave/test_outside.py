"""An absorbing layer that is added around the box."""

from dataclasses import replace

import numpy as np
import pytest
from elastic_media import relative
from support import point_source_2d, unestimated

import fe_efa as fe


def test_a_wave_that_grazes_the_layer_still_matches_greens_function():
    receivers = np.array([[3.9, 0.05], [4, 1], [0.1, 0.9]])
    problem = fe.WaveProblem(
        fe.Box([[0, 4], [0, 1]]), fe.Medium(1), 5, boundary="absorbing", layer="outside",
        sources=[fe.PointSource([0.1, 0.05], frequency=4)], receivers=receivers, tolerance=3e-3,
    )  # fmt: skip
    solution = fe.solve(problem)
    for x, trace in zip(receivers, solution.traces.T):
        exact = point_source_2d(np.linalg.norm(x - [0.1, 0.05]), solution.times, 4)
        assert relative(trace, exact) < 0.01
    thickness = solution.summary["chosen"]["domain.layer"]["outside"]
    assert solution.points.min() <= -0.999 * thickness < 0


@pytest.mark.parametrize("backend", ["fe", "fd"])
def test_gridded_data_continue_unchanged_into_the_layer_and_are_not_mirrored(backend):
    speeds = fe.GriddedField(np.where(np.arange(100) < 97, 1.0, 3.0), 0.01, 0.005)
    medium = fe.Medium(form="acoustic", speed="c", fields={"c": speeds})
    problem = unestimated(
        fe.Box([[0, 1]], 400), medium, 1.5, degree=4, boundary="absorbing", receivers=[0.3],
        u="exp(-200*(x - 0.5)^2)", layer={"outside": 0.2},
    )  # fmt: skip
    solution = fe.solve(problem, method="dns", backend=backend)
    t = solution.times
    direct, echo = (np.exp(-200 * (t - way) ** 2) / 2 for way in (0.2, 0.47 + 0.67))
    assert solution.traces[:, 0] == pytest.approx(direct + echo / 2, abs=3e-3)


def test_the_effective_medium_continues_into_the_layer_with_a_bed_that_cuts_cells():
    A = "where(abs(y - 0.52) < 0.01, 0.3, 1)*(1 + x)*(5 + 4*sin(2*pi*x/eps))"
    problem = unestimated(
        fe.Box([[0, 1]] * 2, 8), fe.Medium(A, 1e-5, form="divergence"), 0.01, degree=4,
        boundary={"xmax": "absorbing", "default": "neumann"}, layer={"outside": 0.3},
    )  # fmt: skip
    with pytest.warns(fe.AccuracyWarning, match="cannot carry"):
        solution = fe.solve(problem)
    x, y = solution.points.T
    side, end = (np.flatnonzero(np.isclose(x, at)) for at in (1, 1.375))
    on_side, at_end = (solution.A[nodes[np.argsort(y[nodes])]] for nodes in (side, end))
    assert at_end == pytest.approx(on_side, rel=1e-5, abs=1e-9)
    assert at_end[0, 0, 0] == pytest.approx(6, rel=1e-3) and at_end[:, 0, 0].min() < 5.5
    assert solution.field.points.max() == pytest.approx(1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"receivers": [1.05]}, "receiver 0 at .1.05. is outside the domain"),
        ({"layer": "auto"}, 'must be "outside", { outside = thickness }, or'),
        ({"layer": {"outside": -1}}, "must be a positive number"),
        ({"boundary": "neumann"}, 'needs a side with the boundary "absorbing"'),
    ],
)
def test_input_that_does_not_suit_an_outside_layer_is_named(changes, message):
    problem = unestimated(
        fe.Box([[0, 1]], 10), fe.Medium(1), 1, boundary="absorbing", layer="outside"
    )
    with pytest.raises(fe.InputError, match=message):
        fe.solve(replace(problem, **changes))


def test_a_thick_elastic_layer_stays_stable_where_a_slow_bed_guides_waves_into_it():
    bed = fe.Medium(
        form="elastic", vp="where(abs(y) < 0.2, 2, 4)", vs="where(abs(y) < 0.2, 0.4, 2.3)"
    )
    problem = unestimated(
        fe.Box([[-1, 1]] * 2, 10), bed, 80, degree=4, boundary="absorbing", layer={"outside": 1.2},
        u=["exp(-30*((x - 0.1)^2 + y^2))", 0],
    )  # fmt: skip
    assert np.ptp(fe.solve(problem).snapshots[-1], axis=0).max() < 0.03


@pytest.mark.parametrize(
    ("data", "last"),
    [({"v": "1 + 0*sqrt(x)"}, 0.5), ({"sources": ["1"]}, 0.875), ({"u": "x"}, 0.5)],
)
def test_data_end_at_the_box_and_no_wave_comes_in(data, last):
    problem = unestimated(
        fe.Box([[0, 1]], 50), fe.Medium(1), 2, degree=4, boundary="absorbing", receivers=[0.5],
        layer={"outside": 0.5}, **data,
    )  # fmt: skip
    assert fe.solve(problem).traces[-1, 0] == pytest.approx(last, rel=0.02)
