"""The back end "dolfinx" against the compiled path and against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from assembled import elastic_experiment, experiment, warped_mesh
from support import ROOT, SMALL_CASE, cli, program, python, traces

import fe_efa as fe

FIXED = fe.Upscaling(eta=0.04, tau=0.04, p=3, q=3, points_per_epsilon=8, tolerance=0.5)
FULL = [["2 + sin(2*pi*x/eps)", "0.3*cos(2*pi*y/eps)"], ["0.3*cos(2*pi*y/eps)", "2"]]


def assert_back_ends_agree(problem, upscaling=None):
    problem = replace(problem, step=1e-3, estimate=False, maps=True)
    compiled, plain = (fe.solve(problem, upscaling, backend=name) for name in ("fe", "dolfinx"))
    assert plain.summary["backend"] == "dolfinx" and plain.summary["time_order"] == 2
    for name in ("traces", "snapshots", "A", "density", "peak", "rms"):
        expected = np.array(getattr(compiled, name))
        assert getattr(plain, name) == pytest.approx(expected, abs=1e-10 * np.abs(expected).max())
    return plain


@pytest.mark.parametrize("form", ["nondivergence", "divergence"])
@pytest.mark.parametrize(("dim", "degree"), [(1, 4), (2, 3), (3, 2)])
def test_all_kinds_of_data_and_sides_give_the_compiled_wave(dim, degree, form):
    assert_back_ends_agree(experiment("full", form, dim, degree))


@pytest.mark.parametrize(("dim", "degree"), [(2, 3), pytest.param(3, 1, marks=pytest.mark.slow)])
def test_elastic_waves_equal_the_compiled_ones(dim, degree):
    problem = elastic_experiment(dim, degree)
    moment = fe.PointSource(problem.receivers[0], "t", moment=np.eye(dim))
    assert_back_ends_agree(replace(problem, sources=[*problem.sources, moment]))


@pytest.mark.parametrize("simplex", [False, True])
def test_meshes_and_transducers_give_the_compiled_wave(simplex):
    face = fe.Transducer([0.5, 0.5], "sin(20*t)", width=0.2, normal=[1, 1])
    mesh = warped_mesh(2, 4, simplex=simplex)
    acoustic = fe.Medium(form="acoustic", speed="1 + x*y", density="2 + y")
    data = {"domain": mesh, "medium": acoustic, "sources": [face], "receivers": [face, [0.2, 0.3]]}
    assert_back_ends_agree(experiment("full", "divergence", 2, 3, record="velocity", **data))


@pytest.mark.parametrize("upscaling", [None, FIXED], ids=["chosen", "fixed"])
@pytest.mark.parametrize("form", ["nondivergence", "divergence"])
@pytest.mark.parametrize(("A", "dim"), [("2 + x*sin(2*pi*x/eps)", 1), (FULL, 2)])
def test_micro_waves_on_dolfinx_give_the_compiled_tensors(A, dim, form, upscaling):
    medium = fe.Medium(A, 0.01, form=form)
    box = fe.Box([[0, 1]] * dim, 2)
    problem = fe.WaveProblem(box, medium, 0.05, degree=2, u="sin(pi*x)", receivers=[[0.3] * dim])
    assert assert_back_ends_agree(problem, upscaling).field.parameters["micro"] == "wave"


def test_a_3d_tensor_is_the_harmonic_mean():
    A = "1/(2 + sin(2*pi*x/eps)*sin(2*pi*y/eps)*sin(2*pi*z/eps))"
    loose = fe.Upscaling(tolerance=1e-2)
    field = fe.upscale(fe.Medium(A, 1e-3), [[0.3, 0.4, 0.5]], loose, backend="dolfinx")
    assert field.A[0] == pytest.approx(np.eye(3) / 2, abs=5e-3)


def test_layers_that_jump_get_waves_too_and_elastic_ones_static_solves():
    plies = "where(mod(x/eps, 1) < 0.5, 1, 4)"
    scalar = fe.upscale(fe.Medium(plies, 1e-4, form="divergence"), [[0.3, 0.4]], backend="dolfinx")
    assert scalar.parameters["micro"] == "wave"
    assert scalar.A[0] == pytest.approx(np.diag([1.6, 2.5]), abs=2.5e-3)
    solid = fe.Medium(form="elastic", lambda_=0, mu=plies, epsilon=1e-4)
    elastic = fe.upscale(solid, [[0.3, 0.4]], backend="dolfinx")
    assert elastic.parameters["micro"] != "wave"
    assert elastic.C[0] == pytest.approx(np.diag([3.2, 5.0, 1.6]), abs=1e-6)


def test_a_band_limited_medium_is_the_backus_average_by_waves():
    medium = fe.Medium("where(mod(x/eps, 1) < 0.5, 1, 4)", 0.002, form="divergence")
    banded = fe.Upscaling(max_frequency=20)
    field = fe.upscale(medium, [0.5], banded, bounds=[[0, 1]], backend="dolfinx")
    assert field.parameters["micro"] == "wave" and field.A.item() == pytest.approx(1.6, rel=1e-2)


def test_the_mesh_and_the_step_are_chosen_and_the_error_is_estimated():
    medium = fe.Medium("5 + 4*sin(2*pi*x/eps)", 1e-5)
    problem = fe.WaveProblem(
        fe.Box([[0, 1]]), medium, 3, u="sin(4*pi*x)", receivers=[0.125], tolerance=5e-3
    )
    solution = fe.solve(problem, backend="dolfinx")
    error = np.abs(solution.traces[:, 0] - np.cos(4 * np.pi * 3**0.5 * solution.times)).max()
    assert error < 5e-3 and error / 3 < solution.summary["wave_error_estimate"] < 5e-3


def test_the_energy_is_that_of_the_mode_and_stays():
    line = fe.Box([[0, 1]], 10)
    problem = fe.WaveProblem(line, fe.Medium(4, form="divergence"), 1, degree=4, u="sin(pi*x)")
    energy = fe.solve(problem, backend="dolfinx", energy=True).energy
    assert energy[0] == pytest.approx(np.pi**2) and np.ptp(energy[1:]) < 1e-11


def test_a_survey_with_moving_receivers_equals_the_compiled_one():
    problem = fe.WaveProblem(
        fe.Box([[0, 1]], 20), fe.Medium("1 + x"), 0.6, degree=4, receivers=[0.1], moving=True,
        step=1e-3,
    )  # fmt: skip
    shots = [fe.PointSource([x], frequency=4) for x in (0.3, 0.5, 0.7)]
    compiled, plain = (fe.solve_survey(problem, shots, backend=name) for name in ("fe", "dolfinx"))
    assert plain.traces == pytest.approx(compiled.traces, abs=1e-12) and plain.traces.any()


def test_the_fine_gradient_is_reconstructed():
    medium = fe.Medium("5 + 4*sin(2*pi*x/eps)", epsilon=1e-3, form="divergence")
    problem = fe.WaveProblem(fe.Box([[0, 1]], 10), medium, 0.1, degree=4, u="sin(pi*x)")
    found = fe.reconstruct(fe.solve(problem, backend="dolfinx"), [[0.2, 0.21]])
    A = 5 + 4 * np.sin(2000 * np.pi * found.points)
    assert A * found.fine == pytest.approx(3 * found.coarse, rel=0.01)


@pytest.mark.parametrize(
    ("changes", "settings", "message"),
    [
        ({"layer": 0.2, "boundary": "absorbing"}, {}, "'dolfinx' does not have domain.layer"),
        ({"precision": "single"}, {}, "'dolfinx' does not have wave.precision"),
        ({}, {"dispersion": True}, "'dolfinx' does not have upscaling.dispersion"),
        ({"step": 0.5}, {}, "time.step = 0.5 is unstable"),
        (
            {"medium": fe.Medium("mod(y/eps, 1) + mod(x/eps, 1) > 0.4", 1e-3, form="divergence")},
            {},
            "micro waves of the back end 'dolfinx'",
        ),
    ],
)
def test_what_it_cannot_do_is_refused_by_name(changes, settings, message):
    problem = fe.WaveProblem(fe.Box([[0, 1]] * 2, 6), fe.Medium(1), 1, u="x")
    with pytest.raises(fe.InputError, match=message):
        fe.solve(replace(problem, **changes), fe.Upscaling(**settings), backend="dolfinx")


def test_a_run_uses_petsc_and_compiles_no_operator_of_the_default_path():
    script = """
import sys, fe_efa as fe, dolfinx.fem.petsc
from fe_efa.jit.language import KernelBuilder
KernelBuilder.__init__ = None
meshes, assemble = set(), dolfinx.fem.petsc.assemble_matrix
def recording(a, *more):
    if not more:
        meshes.add(a.mesh.geometry.x.max())
    return assemble(a, *more)
dolfinx.fem.petsc.assemble_matrix = recording
medium = fe.Medium("2 + sin(2*pi*x/eps)", 1e-4)
problem = fe.WaveProblem(fe.Box([[0, 1]], 8), medium, 0.1, degree=3, u="sin(pi*x)")
fe.solve(problem, backend="dolfinx")
print(max(meshes), min(meshes) < 0.01, "fe_efa.micro.wave.loop" in sys.modules)
"""
    done = python("-c", script)
    assert done.stdout.split() == ["1.0", "True", "False"], done.stderr


def test_the_command_line_runs_foresees_and_resumes_on_other_ranks(tmp_path):
    case = tmp_path / "case.toml"
    case.write_text(SMALL_CASE.replace("end = 0.5", "end = 0.5\nstep = 0.004") + "maps = true\n")
    flags = ["--backend", "dolfinx"]
    assert "unknowns      324" in cli("run", case, "--dry-run", *flags).stdout
    assert cli("run", case, "--out", tmp_path / "fe").returncode == 0
    stopped = python(
        ROOT / "tests/programs/stop_halfway.py", "run", case, "--out", tmp_path / "out", *flags
    )
    assert "continue with --resume" in stopped.stderr
    done = cli("run", case, "--out", tmp_path / "out", "--resume", *flags, ranks=2)
    assert done.returncode == 0 and "time steps: 0/" not in done.stderr, done.stderr
    assert traces(tmp_path / "out") == pytest.approx(traces(tmp_path / "fe"), abs=1e-10)
    resumed, whole = (fe.load_results(tmp_path / name) for name in ("out", "fe"))
    assert resumed.rms == pytest.approx(whole.rms, abs=1e-10)


@pytest.mark.parametrize("ranks", [2, pytest.param(3, marks=pytest.mark.slow)])
def test_several_ranks_give_the_waves_of_one(ranks):
    differences = program("dolfinx_ranks", ranks=ranks)
    assert len(differences) == 9
    assert {name: size for name, size in differences.items() if not size < 1e-10} == {}
