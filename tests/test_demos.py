"""Small versions of the demos, with their numbers."""

import re
from pathlib import Path

import cube
import dispersion
import dolfinx_alone
import fibres
import layered_shot
import numpy as np
import paper_convergence_1d
import paper_convergence_2d
import paper_orders
import paper_panels_2d
import paper_solutions_1d
import plate_with_hole
import pytest
import random_medium
import rayleigh
import studies
import two_forms
import well_log
from paper_upscaling_error import upscaling_error
from studies import envelope_rate, spaced
from support import ROOT, program, python

import fe_efa as fe

pytestmark = pytest.mark.slow
BOTH = pytest.mark.parametrize("backend", ["fe", "fd"])


def arrival(solution, receiver=0):
    return solution.times[np.argmax(np.abs(solution.traces[:, receiver]))]


def test_the_envelope_rate_of_a_known_oscillating_error():
    epsilon = 1 / np.array(spaced(10, 60, 40))
    assert envelope_rate(epsilon, epsilon**4 * np.abs(np.cos(np.pi / epsilon))) == pytest.approx(
        4, abs=0.1
    )


@BOTH
@pytest.mark.parametrize(
    ("A", "q", "ratios"),
    [
        *((studies.PERIODIC_1D, q, (12, 40, 24)) for q in (1, 3, 5)),
        *((studies.PERIODIC_2D, q, (5, 13, 20)) for q in (1, 3)),
    ],
    ids=["1D, q = 1", "1D, q = 3", "1D, q = 5", "2D, q = 1", "2D, q = 3"],
)
def test_the_upscaling_error_falls_at_rate_q_plus_two(A, q, ratios, backend):
    assert envelope_rate(*upscaling_error(A, q, spaced(*ratios), backend)) == pytest.approx(
        q + 2, abs=0.5
    )


@BOTH
def test_the_parts_of_the_error_have_the_proved_orders(backend):
    assert paper_orders.macro_order(backend) == pytest.approx(2, abs=0.05)
    assert paper_orders.micro_order(backend) == pytest.approx(2, abs=0.05)
    assert paper_orders.upscaling_order(backend, 2, "divergence") == pytest.approx(4, abs=0.5)


@pytest.mark.parametrize(
    ("A", "backend"),
    [(studies.LOCALLY_PERIODIC, "fe"), (studies.ALMOST_PERIODIC, "fd")],
    ids=["locally", "almost"],
)
def test_the_1d_solutions_follow_the_resolved_and_homogenized_ones(A, backend):
    runs = paper_solutions_1d.solutions(A, backend, cells=400)
    x, u = paper_solutions_1d.curve(runs["equation-free"], -1)
    # A kernel ten periods wide does not average the almost periodic medium's long beats.
    allowed = 0.08 if A == studies.ALMOST_PERIODIC else 0.03
    for name in ("resolved", "homogenized"):
        assert u == pytest.approx(
            np.interp(x, *paper_solutions_1d.curve(runs[name], -1)), abs=allowed
        )


def test_the_solutions_converge_as_epsilon_falls():
    line = paper_convergence_1d.solution_error(
        studies.ALMOST_PERIODIC, 1, 1, spaced(40, 120, 12), "fe"
    )
    assert envelope_rate(*line) == pytest.approx(3, abs=0.5)
    coarse, fine = paper_convergence_2d.solution_error(1, 2, [2.3, 9.3], "fe")[1]
    assert fine < coarse / 10 and fine < 3e-3


def test_the_2d_solution_is_the_local_average_of_the_resolved_one(tmp_path):
    found = paper_panels_2d.fields(0.5, "fe", cells=40)
    assert found["Equation-free"] == pytest.approx(found["Local average"], abs=0.03)
    paper_panels_2d.draw(found, tmp_path / "panels.png")
    assert (tmp_path / "panels.png").stat().st_size > 50_000


def test_the_pulse_crosses_the_plate_at_the_effective_speed():
    assert arrival(plate_with_hole.simulate()) == pytest.approx(0.3 + 0.3 / 0.21**0.25, abs=0.005)


@pytest.mark.filterwarnings("ignore:micro solutions grow")
def test_the_cube_has_its_known_tensor_everywhere():
    with pytest.warns(fe.AccuracyWarning) as told:  # three cells are too few for its wave
        solution = cube.simulate(cells=3)
    assert any("the wave is off by" in str(each.message) for each in told)
    assert np.abs(1.3 * solution.A - [[3, 0.6, 0], [0.6, 1.5, 0], [0, 0, 1]]).max() < 3e-3


def test_the_laminate_is_isotropic_in_one_form_only():
    plain, divergence = map(two_forms.simulate, ("nondivergence", "divergence"))
    assert arrival(plain, 0) == arrival(plain, 1)
    assert arrival(divergence, 0) == pytest.approx(arrival(plain, 0), rel=0.05)
    assert arrival(divergence, 1) == pytest.approx(
        arrival(plain, 1) * (0.21**0.5 / 1.1) ** 0.5, rel=0.05
    )


def test_the_mean_tensor_predicts_one_realisation():
    mean, resolved = random_medium.simulate(0.008)
    assert mean.A[0, 0, 0] == pytest.approx(
        np.exp(-0.125), abs=3 * mean.field.standard_error[0, 0, 0]
    )
    assert arrival(mean) == pytest.approx(arrival(resolved), rel=0.04)


def test_the_pulse_goes_down_the_well_at_the_backus_speed():
    log = well_log.made_up_log()
    dt, rho = (log[name]([np.linspace(400, 880, 5000)]) for name in ("DT", "RHOB"))
    backus = (np.mean(1 / (rho * (1e6 / dt) ** 2)) * rho.mean()) ** -0.5
    solution = well_log.simulate(log)
    first, last = (
        solution.times[np.argmax(np.cumsum(solution.traces[:, k]) ** 2)] for k in (0, -1)
    )
    assert 480 / (last - first) == pytest.approx(backus, rel=0.02)


def test_the_dispersed_pulse_follows_the_resolved_one_and_the_plain_one_does_not():
    plain, dispersed, resolved = map(dispersion.last_snapshot, dispersion.simulate().values())
    exact = np.interp(plain[0], *resolved)
    errors = [np.abs(u - exact).max() / np.abs(exact).max() for _, u in (plain, dispersed)]
    assert errors[0] > 0.3 and errors[1] < 0.03


def test_the_log_gives_backus_medium_and_its_shot_arrives_at_the_vertical_speed():
    log = well_log.made_up_log()
    depths = np.linspace(400, 880, 9000)
    dt, dts, rho = (log[name]([depths]) for name in ("DT", "DTS", "RHOB"))
    M, mu = rho * (1e6 / dt) ** 2, rho * (1e6 / dts) ** 2
    c33, c44, ratio = 1 / np.mean(1 / M), 1 / np.mean(1 / mu), np.mean(1 - 2 * mu / M)
    c11 = np.mean(4 * mu * (1 - mu / M)) + c33 * ratio**2
    solution = layered_shot.simulate(log, frequency=12)
    C = solution.field.at([[0, y] for y in np.linspace(400, 880, 200)]).C.mean(axis=0)
    assert [*np.diag(C), C[0, 1]] == pytest.approx([c11, c33, c44, c33 * ratio], rel=0.02)
    first, last = (solution.times[solution.traces[:, k, 1].argmax()] for k in (20, -1))
    top, bottom = solution.receivers[[20, -1], 1]
    between = (depths > top) & (depths < bottom)
    slowness = (np.mean(1 / M[between]) * rho[between].mean()) ** 0.5
    assert last - first == pytest.approx((bottom - top) * slowness, rel=0.06)


def test_the_fibres_slow_sound_to_just_above_hashins_lower_bound():
    solution = fibres.simulate()
    (vp, vs, rho), shares = np.transpose([fibres.EPOXY, fibres.GLASS]), [0.5, 0.5]
    mu = rho * vs**2
    bulk = 1 / np.dot(shares, 1 / (rho * vp**2 - mu + mu[0])) - mu[0]  # in the plane
    C = solution.field.C[0]
    assert 1 < (C[0, 0] + C[0, 1]) / 2 / bulk < 1.01
    energy = solution.traces[:, 0, 0] ** 2 * (solution.times < 5.5e-6)
    delay = energy @ solution.times / energy.sum() - 1.5e-6
    assert 0.01 / delay == pytest.approx((C[0, 0] / rho.mean()) ** 0.5, rel=0.03)


def test_the_rayleigh_wave_has_its_speed():
    assert rayleigh.speed(rayleigh.simulate()) == pytest.approx(0.9194017, rel=2e-3)


@pytest.mark.parametrize("ranks", [1, 3])
def test_the_papers_rates_and_2d_example_on_dolfinx(ranks):
    rates, error = program("paper_on_dolfinx", ranks=ranks)
    assert rates == pytest.approx([3, 5, 7, 3], abs=0.5)
    assert error < 0.06  # the paper's kernel does not average the medium's long beats


def test_the_demo_of_make_prints_its_figures_alone_and_draws(tmp_path):
    done = python(ROOT / "demos/paper_example.py", tmp_path)
    plain, compiled, difference, picture = done.stdout.splitlines()
    errors = [float(re.search(r"(\S+) from the", line)[1]) for line in (plain, compiled)]
    assert max(errors) < 1e-3 and float(difference.split()[-1]) < 1e-9
    assert done.stderr == "" and picture.endswith("by PyVista")
    assert (tmp_path / "solution.png").stat().st_size > 20_000


def test_the_method_from_dolfinx_alone_gives_the_packages_tensors_and_wave():
    demo = dolfinx_alone
    x, A, U = demo.solve()
    problem = fe.WaveProblem(
        fe.Box([[0, 1]] * 2, demo.CELLS), fe.Medium(demo.a, demo.EPS), demo.END,
        u="sin(pi*x)*sin(pi*y)", step=demo.END / demo.STEPS, estimate=False,
    )  # fmt: skip
    spacing = demo.BOX / demo.MICRO_CELLS
    same = fe.Upscaling(
        eta=demo.ETA, tau=demo.TAU, kernel=demo.kernel, box_width=demo.BOX,
        points_per_epsilon=demo.EPS / spacing, tolerance=0.01,
    )  # fmt: skip
    solution = fe.solve(problem, same)
    ours, theirs = (np.lexsort(points.round(9).T) for points in (solution.points, x))
    assert A[theirs] == pytest.approx(solution.A[ours, 0, 0], rel=1e-6)
    assert U[theirs] == pytest.approx(solution.snapshots[-1][ours], abs=1e-6)
    assert "fe_efa" not in Path(demo.__file__).read_text()
