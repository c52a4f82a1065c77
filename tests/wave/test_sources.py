"""Point sources and open boundaries, against exact solutions."""

from dataclasses import replace

import numpy as np
import pytest
from support import ROOT, point_source_2d, ricker, unestimated

import fe_efa as fe
from fe_efa.wave.wavelets import wavelet

RECEIVERS = np.array([[0.75, 0.5], [0.78, 0.78], [0.25, 0.79]])
SOURCE = fe.PointSource([0.41, 0.47], frequency=4)


def open_square(**options):
    given = {
        "degree": 4,
        "boundary": "absorbing",
        "sources": [SOURCE],
        "receivers": RECEIVERS,
        "medium": fe.Medium(1),
    }
    return unestimated(fe.Box([[0, 1]] * 2, 25), end=1.6, **given | options)


def misfit(solution):
    exact = np.transpose(
        [point_source_2d(r, solution.times, 4) for r in np.hypot(*(RECEIVERS - SOURCE.at).T)]
    )
    return np.abs(solution.traces - exact) / np.abs(exact).max(axis=0)


@pytest.mark.parametrize("form", ["nondivergence", "divergence"])
def test_a_point_source_matches_hankels_solution_and_the_layer_returns_nothing(form):
    solution = fe.solve(open_square(layer=0.12, medium=fe.Medium(1, form=form)))
    assert misfit(solution).max() < 0.01
    assert misfit(solution)[solution.times > 1].max() < 0.001


def test_the_first_order_boundary_returns_a_few_per_cent():
    assert 0.005 < misfit(fe.solve(open_square())).max() < 0.08


def test_a_point_source_in_3d_matches_the_retarded_potential():
    medium, at = fe.Medium(8, form="divergence", density=2), np.array([0.47, 0.52, 0.5])
    problem = unestimated(
        fe.Box([[0, 1]] * 3, 12),
        medium,
        0.42,
        degree=4,
        boundary="absorbing",
        layer=0.17,
        sources=[fe.PointSource(at, frequency=6)],
        receivers=[[0.7, 0.6, 0.65]],
    )
    solution, r = fe.solve(problem), np.linalg.norm(at - [0.7, 0.6, 0.65])
    exact = ricker(solution.times - r / 2, 6) / (4 * np.pi * 8 * r)
    assert solution.traces[:, 0] == pytest.approx(exact, abs=0.01 * exact.max())


@pytest.mark.parametrize("backend", ["fe", "fd"])
def test_in_1d_the_first_order_boundary_is_exact(backend):
    problem = unestimated(
        fe.Box([[0, 1]], 100),
        fe.Medium(8, form="divergence", density=2),
        1,
        degree=4,
        boundary="absorbing",
        u="exp(-200*(x - 0.5)^2)",
    )
    assert np.abs(fe.solve(problem, backend=backend).snapshots[-1]).max() < 1e-3


@pytest.mark.filterwarnings("ignore:the mesh is too coarse")
def test_a_curved_absorbing_boundary_lets_a_pulse_out():
    problem = unestimated(
        ROOT / "meshes/disk.msh",
        fe.Medium(1),
        4,
        degree=2,
        boundary={"rim": "absorbing"},
        sources=[fe.PointSource([0, 0], frequency=1.5)],
        receivers=[[0.5, 0]],
    )
    trace = np.abs(fe.solve(problem).traces[:, 0])
    assert trace[2 * len(trace) // 3 :].max() < 0.04 * trace.max()


@pytest.mark.filterwarnings("ignore:the medium is anisotropic")
@pytest.mark.parametrize("A", ["1 + 0.8*sin(9*x)*cos(7*y)", [[1, 0], [0, 3]], [[1, 0.5], [0.5, 1]]])
def test_the_layer_is_stable_over_a_hundred_crossings(A):
    problem = unestimated(
        fe.Box([[0, 1]] * 2, 10),
        fe.Medium(A),
        100,
        degree=4,
        boundary={"default": "absorbing", "ymax": "neumann"},
        layer=0.2,
        u="exp(-100*((x - 0.5)^2 + (y - 0.5)^2))",
        snapshots=4,
    )
    sizes = [np.abs(u).max() for u in fe.solve(problem).snapshots]
    assert sizes[-1] < 1.01 * sizes[1] < 0.005


def test_wavelets_have_their_shapes():
    t = np.linspace(0, 3, 301)
    assert wavelet(fe.PointSource([0], frequency=2), t) == pytest.approx(ricker(t, 2))
    burst = np.where(t < 2, np.sin(np.pi * t / 2) ** 2 * np.sin(4 * np.pi * t), 0)
    assert wavelet(fe.PointSource([0], "toneburst", 2, cycles=4), t) == pytest.approx(burst)
    assert wavelet(fe.PointSource([0], "t^2", delay=1, amplitude=3), t) == pytest.approx(
        3 * (t - 1) ** 2
    )


@pytest.mark.parametrize("backend", ["fe", "fd"])
@pytest.mark.parametrize("layer", [None, 0.25])
def test_shots_solved_together_equal_those_solved_alone(layer, backend):
    sides = {"xmin": "periodic", "xmax": "periodic", "ymin": "dirichlet", "ymax": "absorbing"}
    problem = unestimated(
        fe.Box([[0, 1]] * 2, 8),
        fe.Medium("1 + y"),
        0.8,
        degree=4,
        boundary=sides,
        layer=layer,
        receivers=[[0.5, 0.5], [1, 0.7]],
    )
    shots = [
        fe.PointSource([x, 0.7 if layer else 1], "cos(9*t)")
        for x in np.linspace(0, 0.9, 2 if layer else 10)
    ]
    times, traces = fe.solve_shots(problem, shots, backend=backend)
    for k in (0, -1):
        alone = fe.solve(replace(problem, sources=[shots[k]]), backend=backend)
        assert times == pytest.approx(alone.times)
        assert traces[k] == pytest.approx(alone.traces, abs=1e-12)
        assert np.abs(alone.traces).max() > 1e-3


def test_shots_of_any_kind_add_to_what_drives_all_of_them():
    # u = x + t x is driven by nothing, t² by f = 2, and t³ x by f = 6 t x.
    problem = unestimated(
        fe.Box([[0, 20]], 40),
        fe.Medium(1),
        1,
        boundary=fe.Dirichlet("x + t*x"),
        u="x",
        v="x",
        sources=[2],
        receivers=[10],
    )
    t, traces = fe.solve_shots(problem, [0, "6*t*x", lambda t, x: -2 + 0 * x[0]])
    common = 10 + 10 * t + t**2
    assert traces[..., 0] == pytest.approx(
        np.array([common, common + 10 * t**3, common - t**2]), abs=2e-3
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"receivers": [[0.5, 1.5]]}, r"receiver 0 at \(0.5, 1.5\) is outside"),
        ({"receivers": [[0.5]]}, "needs 2 finite coordinates"),
        ({"sources": [fe.PointSource([2, 0], frequency=1)]}, "source 0 at"),
        ({"sources": [fe.PointSource([0.5, 0.5], "riker")]}, "did you mean 'ricker'"),
        ({"layer": 0.5}, "leaves nothing"),
        ({"layer": 0.1, "boundary": "neumann"}, "needs a side"),
        ({"boundary": {"xmin": "periodic"}}, "both be periodic"),
        ({"boundary": {"xmn": "neumann"}}, "did you mean 'xmin'"),
        ({"u": "1/x"}, "initial.u is not finite"),
    ],
)
@pytest.mark.parametrize("backend", ["fe", "fd"])
def test_bad_sources_receivers_and_boundaries_are_named(options, message, backend):
    with pytest.raises(fe.InputError, match=message):
        fe.solve(open_square(**options), backend=backend)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (fe.PointSource([0.5], frequency=30), "too coarse for the source"),
        (fe.PointSource([0], frequency=1), "does nothing"),
    ],
)
def test_a_source_that_is_unresolved_or_on_a_dirichlet_boundary_is_warned_of(source, message):
    with pytest.warns(fe.AccuracyWarning, match=message):
        fe.solve(unestimated(fe.Box([[0, 1]], 20), fe.Medium(1), 0.1, degree=4, sources=[source]))


@pytest.mark.parametrize("end", [0.9, 1.7])
def test_no_callable_is_asked_for_a_time_after_the_end(end):
    asked = []

    def nothing(t, x):
        asked.append(t)
        return 0 * x[0]

    options = {"degree": 4, "sources": [nothing], "boundary": fe.Dirichlet(nothing)}
    fe.solve(unestimated(fe.Box([[0, 1]], 6), fe.Medium(1), end, **options))
    assert max(asked) == end


def test_callables_need_not_be_hashable():
    class Steady:
        __hash__ = None

        def __call__(self, t, x):
            return 2 + 0 * x[0]

    sources = [Steady(), fe.PointSource([0.5], np.poly1d([1, 0]))]
    line = fe.Box([[0, 1]], 40)
    problem = unestimated(
        line, fe.Medium(1), 0.4, degree=4, boundary="neumann", sources=sources, receivers=[0.5]
    )
    assert fe.solve(problem).traces[-1] == pytest.approx(0.4**2 + 0.4**2 / 4, rel=1e-3)
