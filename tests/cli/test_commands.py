"""The commands, as a user launches them."""

import json
import re

import numpy as np
import pytest
import pyvista
import segyio
from PIL import Image
from reference_media import Q2_LIMIT
from support import SMALL_CASE, cli, python, traces

import fe_efa as fe


@pytest.fixture
def here(tmp_path):
    (tmp_path / "case.toml").write_text(SMALL_CASE)
    return tmp_path


def test_the_demo_matches_the_closed_form_and_keeps_the_contract(tmp_path):
    assert "paper-2d" in cli("example", cwd=tmp_path).stdout
    assert cli("example", "paper-2d", cwd=tmp_path).returncode == 0
    done = cli("run", "paper-2d.toml", "--out", "out", cwd=tmp_path, ranks=2)
    assert (
        done.returncode == 0 and "out/solution.png" in done.stdout and "warning" not in done.stderr
    )

    def exact(t, x, y):
        fast, slow = 2 * np.pi * np.sqrt(Q2_LIMIT * np.array([3, 1]))
        return (
            t
            + (
                np.sin(2 * np.pi * (x + y)) * np.cos(fast * t)
                + np.sin(2 * np.pi * (x - y)) * np.cos(slow * t)
            )
            / 2
        )

    out, table = tmp_path / "out", traces(tmp_path / "out")
    assert (out / "receivers.csv").read_text().startswith("t,r0,r1\n") and (
        table[0, 0],
        table[-1, 0],
    ) == (0, 0.5)
    assert table[:, 1] == pytest.approx(exact(table[:, 0], 0.3, 0.4), abs=3e-3)
    reader = pyvista.get_reader(out / "solution.pvd")
    assert reader.time_values == pytest.approx(np.linspace(0, 0.5, 11))
    reader.set_active_time_value(0.5)
    grid = reader.read()[0]
    assert grid["u"] == pytest.approx(exact(0.5, *grid.points[:, :2].T), abs=3e-3)
    assert grid["A"][:, 1] == pytest.approx(Q2_LIMIT / 2, rel=1e-3) and grid.area == pytest.approx(
        1
    )
    summary = json.loads((out / "summary.json").read_text())
    assert (summary["format_version"], summary["unknowns"], summary["case"]["time"]) == (
        1,
        3600,
        {"end": 0.5},
    )
    assert (
        summary["micro_solves"] > 0 < summary["error_estimate"] < 1e-3
        and "upscaling" in summary["seconds"]
    )
    results = fe.load_results(out)
    assert (results.traces == table[:, 1:]).all() and (results.snapshots[-1] == grid["u"]).all()
    assert np.asarray(Image.open(out / "solution.png")).std() > 20


@pytest.mark.parametrize(
    "options",
    [pytest.param([], marks=pytest.mark.slow), ["--backend", "fd"], ["--method", "homogenized"]],
)
def test_upscale_needs_only_a_domain_and_a_medium(options, tmp_path):
    (tmp_path / "c.toml").write_text(
        '[domain]\nbox = [[-1, 1]]\n[medium]\nepsilon = 1e-4\nA = "(2 + x)*(1.1 + sin(2*pi*x/eps))"'
    )
    done = cli(
        "upscale", "c.toml", "--at", "-0.5", "--at", "1", "--json", *options, cwd=tmp_path, ranks=2
    )
    points = json.loads(done.stdout)["points"]
    assert [p["x"] for p in points] == [[-0.5], [1]] and all(
        0 < p["error_estimate"] < 1e-3 for p in points
    )
    assert np.array([p["A"] for p in points]) == pytest.approx(
        np.reshape([1.5, 3], (2, 1, 1)) * 0.21**0.5, rel=1e-3
    )


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("degree", "degre", "degre"),
        pytest.param("1.1 + sin", "1.1 + sinn", "sinn", marks=pytest.mark.slow),
        ("1.1 + sin", "0.9 + sin", "not positive definite"),
        pytest.param("end = 0.5", "end = 0.5\nstep = 0.1", "unstable", marks=pytest.mark.slow),
        pytest.param("[0.3, 0.4]", "[0.3, 1.4]", "outside the domain", marks=pytest.mark.slow),
        ("box = [[0, 1], [0, 1]]\ncells = [6, 6]", 'mesh = "gone.msh"', "gone.msh"),
        ("[6, 6]", "[1000000, 1000000]", "GiB of memory"),
        pytest.param("end = 0.5", "end = 1e12", "steps", marks=pytest.mark.slow),
    ],
)
def test_bad_input_gives_one_message_and_status_2_and_writes_nothing(old, new, cause, tmp_path):
    (tmp_path / "case.toml").write_text(SMALL_CASE.replace(old, new))
    done = cli("run", "case.toml", "--out", "out", cwd=tmp_path, ranks=2, timeout=90)
    assert done.returncode == 2 and "Traceback" not in done.stderr
    [message] = [line for line in done.stderr.splitlines() if line.startswith("error: case.toml")]
    assert cause in message and not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("run absent.toml --out out", "does not exist"),
        ("run case.toml --out case.toml/out", "cannot be written"),
        ("run case.toml --out out --method fast", "fast"),
        ("run case.toml", "--out"),
        ("upscale case.toml --at 0.5", "2 number"),
        ("example paper2d", "paper-2d"),
        ("plot .", "no results"),
    ],
)
def test_bad_arguments_give_status_2(arguments, cause, here):
    done = cli(*arguments.split(), cwd=here)
    assert done.returncode == 2 and cause in done.stderr and "Traceback" not in done.stderr


def test_results_are_replaced_only_on_request_and_only_by_a_good_run(here):
    assert cli("run", "case.toml", "--out", "out", cwd=here).returncode == 0
    before = (here / "out/receivers.csv").read_text()
    (here / "out/notes.txt").write_text("mine")
    (here / "bad.toml").write_text(SMALL_CASE.replace("end = 0.5", "end = 0.5\nstep = 0.1"))
    assert "--overwrite" in cli("run", "case.toml", "--out", "out", cwd=here).stderr
    assert cli("run", "bad.toml", "--out", "out", "--overwrite", cwd=here).returncode == 2
    assert (here / "out/receivers.csv").read_text() == before
    extras = 'segy = true\nwindow = [[0.3, 0.305], [0.3, 0.4]]\n[upscaling]\nfield = "out"'
    (here / "again.toml").write_text(SMALL_CASE.replace("sin(2*pi*x)", "2*sin(2*pi*x)") + extras)
    assert (
        "0 micro solves" in cli("run", "again.toml", "--out", "out", "--overwrite", cwd=here).stdout
    )
    table = traces(here / "out")
    assert table[:, 1] == pytest.approx(
        2 * np.sin(0.6 * np.pi) * np.cos(2 * np.pi * 0.21**0.25 * table[:, 0]), abs=0.01
    )
    assert (here / "out/notes.txt").exists() and (here / "out/effective.npz").exists()
    with segyio.open(here / "out/traces.sgy", ignore_geometry=True) as segy:
        assert segy.trace[0] == pytest.approx(np.interp(segy.samples / 1000, *table.T), abs=1e-4)
    window = pyvista.read(here / "out/reconstruction.vtu")
    ratio = 0.21**0.5 / (1.1 + np.sin(2000 * np.pi * window.points[:, 0]))
    assert window["fine"][:, 0] / window["coarse"][:, 0] == pytest.approx(ratio, rel=0.02)


def test_a_dry_run_tells_the_cost_of_a_run_too_large_to_make(here):
    (here / "case.toml").write_text(SMALL_CASE.replace("[6, 6]", "[20000, 20000]"))
    done = cli("run", "case.toml", "--dry-run", cwd=here)
    figures = dict(line.split("  ", 1) for line in done.stdout.splitlines())
    assert (
        list(figures) == ["unknowns", "steps", "micro solves", "memory", "time", "error", "route"]
        and int(figures["unknowns"]) == 60000**2
    )
    assert (
        0.5
        < int(figures["steps"].split()[1]) / (0.5 * 0.21**0.25 * 2**0.5 / (0.9 * 0.23 / 20000))
        < 2
    )
    assert [path.name for path in here.iterdir()] == ["case.toml"]


def test_where_nothing_can_render_the_run_succeeds_and_says_why(here):
    solid = SMALL_CASE.replace("[0, 1]]", "[0, 1], [0, 1]]").replace("[6, 6]", "2")
    (here / "case.toml").write_text(solid.split("[output]")[0])
    blind = {"VTK_DEFAULT_OPENGL_WINDOW": "vtkXOpenGLRenderWindow", "DISPLAY": ""}
    done = cli("run", "case.toml", "--out", "out", cwd=here, env=blind)
    assert done.returncode == 0 and "the picture is flat: PyVista cannot render" in done.stderr
    assert (here / "out/summary.json").exists() and (here / "out/solution.png").exists()


def test_help_loads_neither_dolfinx_nor_mpi():
    done = python("-X", "importtime", "-m", "fe_efa", "--help")
    assert "upscale" in done.stdout and "dolfinx" not in done.stderr and "mpi4py" not in done.stderr


@pytest.mark.parametrize(
    "sabotage",
    [
        "sys.modules['mpi4py'] = None",
        "sys.modules['dolfinx'] = None",
        "from mpi4py import MPI; import dolfinx; dolfinx.default_scalar_type = complex",
    ],
)
def test_without_a_real_dolfinx_the_message_says_what_to_install(sabotage, here):
    done = python(
        "-c",
        f"import sys; {sabotage}; import fe_efa.__main__",
        "run",
        "case.toml",
        "--out",
        "out",
        cwd=here,
    )
    assert (
        done.returncode == 1
        and "fenics-dolfinx=0.11" in done.stderr
        and "Traceback" not in done.stderr
    )


def test_results_never_replace_an_input(here):
    Image.new("L", (2, 2), 7).save(here / "medium.png")
    (here / "case.toml").write_text(SMALL_CASE + '[fields.m]\nfile = "medium.png"\nspacing = 1')
    done = cli("run", "case.toml", "--out", ".", "--overwrite", cwd=here)
    assert (
        done.returncode == 2
        and "replace the input" in done.stderr
        and (here / "medium.png").exists()
    )


@pytest.mark.parametrize(
    ("medium", "window", "cause"),
    [
        ('A = "1 + x"', "[[0.3, 0.4], [0.3, 0.4]]", "nothing to reconstruct"),
        ('epsilon = 1e-7\nA = "2 + sin((x + y)/eps)"', "[[0, 1], [0, 1]]", "GiB of memory"),
    ],
    ids=["smooth", "too large"],
)
def test_a_window_that_cannot_be_had_is_refused_before_old_results_go(medium, window, cause, here):
    (here / "out").mkdir()
    (here / "out/receivers.csv").write_text("old")
    case = SMALL_CASE.replace('epsilon = 0.001\nA = "1.1 + sin(2*pi*x/eps)"', medium)
    (here / "case.toml").write_text(f"{case}window = {window}")
    done = cli("run", "case.toml", "--out", "out", "--overwrite", cwd=here)
    assert done.returncode == 2 and cause in done.stderr and "time steps" not in done.stderr
    assert (here / "out/receivers.csv").read_text() == "old"


@pytest.mark.parametrize(
    ("method", "A", "route"),
    [
        ("efa", "1.1 + sin(2*pi*x/eps)", "micro waves"),
        ("efa", "1 + (sin(2*pi*x/eps) > 0)", "means in closed form"),
        ("homogenized", "1.1 + sin(2*pi*x/eps)", "cell problems on one period"),
    ],
)
def test_a_dry_run_names_the_route_of_upscaling(method, A, route, here):
    case = SMALL_CASE.replace('A = "1.1 + sin(2*pi*x/eps)"', f'A = "{A}"\nperiod = 1')
    (here / "case.toml").write_text(case)
    done = cli("run", "case.toml", "--dry-run", "--method", method, cwd=here)
    assert done.stdout.splitlines()[-1] == f"route         {route}", done.stderr


def test_a_dry_run_takes_a_high_micro_degree_where_the_run_does(here):
    (here / "case.toml").write_text(SMALL_CASE + "[upscaling]\ndegree = 4")
    assert "micro solves" in cli("run", "case.toml", "--dry-run", cwd=here).stdout
    refused = cli("run", "case.toml", "--dry-run", "--backend", "fd", cwd=here)
    assert refused.returncode == 2 and "finite-element back end" in refused.stderr


REGIONS = """
[domain]
box = [[0, 1]]
cells = 10

[medium]
epsilon = 1e-6

[medium.regions.all]
where = "x >= 0"
A = "(2 + sin(2*pi*x/eps))*(2 + sin(2*pi*x/(77.7*eps)))"

[medium.regions.end]
where = "x > 0.8"
A = 5

[time]
end = 0.1

[wave]
estimate = false

[output]
picture = false
"""


def test_regions_of_a_case_are_upscaled_run_and_known_by_their_order(tmp_path):
    case = tmp_path / "case.toml"
    case.write_text(REGIONS)
    points = json.loads(cli("upscale", case, "--json", "--at", 0.3, "--at", 0.9).stdout)["points"]
    assert [point["A"][0][0] for point in points] == pytest.approx([3, 5], rel=1e-3)
    assert cli("run", case, "--out", tmp_path / "out").returncode == 0
    assert fe.load_results(tmp_path / "out").A[[0, -1]].ravel() == pytest.approx([3, 5], rel=1e-3)

    head, first, second, tail = re.split(r"(?=\[medium.regions|\[time)", REGIONS)
    case.write_text(head + second + first + tail)
    swapped = cli("run", case, "--out", tmp_path / "out", "--resume")
    assert swapped.returncode == 2 and "[medium] of the case changed" in swapped.stderr
