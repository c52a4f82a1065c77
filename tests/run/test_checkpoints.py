"""Real runs, killed and resumed."""

import json
import signal

import numpy as np
import pytest
import pyvista
import segyio
from support import cli, progress, python, stop_when, traces

import fe_efa as fe

CASE = """
[domain]
box = [[0, 1], [0, 1]]
cells = [10, 10]
degree = 4
boundary = { xmin = "periodic", xmax = "periodic", default = "absorbing" }
layer = 0.2
[fields.v]
file = "v.npy"
spacing = 1
tile = true
[medium]
epsilon = 1e-4
A = "(1.5 + x*y)*(1.5 + sin(2*pi*x/eps)*cos(2*pi*y/eps))"
[[source]]
f = "v*sin(9*t)*exp(-99*((x - 0.5)^2 + (y - 0.5)^2))"
[time]
end = 6
step = 0.001
[output]
receivers = [[0.3, 0.4], [1, 0.7]]
snapshots = 6
picture = false
checkpoint_seconds = 0.01
"""


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    folder = tmp_path_factory.mktemp("case")
    np.save(folder / "v.npy", np.ones((1, 1)))
    (folder / "case.toml").write_text(CASE + "[wave]\nestimate = false\n")
    assert cli("run", "case.toml", "--out", "whole", cwd=folder).returncode == 0
    return folder


@pytest.mark.parametrize("ranks", [(1, 1), pytest.param((2, 3), marks=pytest.mark.slow)])
def test_a_run_killed_again_and_again_ends_with_the_same_traces(ranks, home, tmp_path):
    out = tmp_path / "out"
    stop_when(lambda solves, steps: solves, signal.SIGKILL, home, out, 1)
    assert progress(out)[0] > 0 == progress(out)[1]
    status, message = stop_when(
        lambda solves, steps: steps > 500, signal.SIGTERM, home, out, ranks[0]
    )
    assert status != 0 and message.count("stopped by SIGTERM") == 1
    stop_when(lambda solves, steps: steps > 2500, signal.SIGKILL, home, out, 1)
    status, message = stop_when(lambda solves, steps: steps > 4000, signal.SIGINT, home, out, 1)
    assert status == 1 and "continue with --resume" in message and "Traceback" not in message
    assert "unfinished run" in cli("run", "case.toml", "--out", out, cwd=home).stderr
    done = cli("run", "case.toml", "--out", out, "--resume", cwd=home, ranks=ranks[1])
    assert done.returncode == 0
    assert traces(out) == pytest.approx(traces(home / "whole"), abs=1e-10)
    assert len(list(out.glob("snapshots/*.vtu"))) == 7 and not (out / "checkpoint.npz").exists()
    assert "already finished" in cli("run", "case.toml", "--out", out, "--resume", cwd=home).stdout


def test_a_run_on_a_gmsh_mesh_saves_its_work_on_a_signal(tmp_path):
    (tmp_path / "disc.geo").write_text('SetFactory("OpenCASCADE");\nDisk(1) = {0, 0, 0, 1};\n')
    (tmp_path / "case.toml").write_text(
        '[domain]\nmesh = "disc.geo"\n[medium]\nA = 1\n[[source]]\nf = "sin(t)"\n'
        "[time]\nend = 1000\nstep = 0.001\n[output]\npicture = false\ncheckpoint_seconds = 0.01"
    )
    out = tmp_path / "out"
    status, message = stop_when(lambda solves, steps: steps, signal.SIGTERM, tmp_path, out, 1)
    assert status == 1 and "stopped by SIGTERM" in message


def test_a_resumed_run_keeps_the_field_and_the_warnings_that_it_began_with(tmp_path):
    np.save(tmp_path / "v.npy", np.ones((1, 1)))
    (tmp_path / "case.toml").write_text(
        CASE.replace("end = 6", "end = 3") + "[upscaling]\neta = 3e-4"
    )
    out = tmp_path / "out"
    stop_when(lambda solves, steps: steps > 100, signal.SIGTERM, tmp_path, out, 1)
    stored = out / "effective.npz"
    field, written = stored.read_bytes(), stored.stat().st_mtime_ns
    done = cli("run", "case.toml", "--out", out, "--resume", cwd=tmp_path)
    assert done.returncode == 0
    # Upscaling again would give the same bytes, but would write them anew.
    assert stored.read_bytes() == field and stored.stat().st_mtime_ns == written
    warning, of_the_wave = json.loads((out / "summary.json").read_text())["warnings"]
    assert "the wave is off" in of_the_wave
    assert "parameters are fixed" in warning and warning in done.stderr


def test_a_changed_case_a_changed_file_or_a_full_disk_leaves_the_checkpoint_whole(home, tmp_path):
    out, text = tmp_path / "out", (home / "case.toml").read_text()
    stop_when(lambda solves, steps: steps > 100, signal.SIGTERM, home, out, 1)
    saved = (out / "checkpoint.npz").read_bytes()
    for case, data, cause in (
        (text.replace("sin(9", "sin(8"), 1.0, "[source]"),
        (text, 2.0, "field 'v'"),
    ):
        (tmp_path / "case.toml").write_text(case)
        np.save(tmp_path / "v.npy", np.full((1, 1), data))
        done = cli("run", "case.toml", "--out", out, "--resume", cwd=tmp_path)
        assert done.returncode == 2 and cause in done.stderr

    # A limit on the size of files makes writes fail as they do on a full disk.
    limit = f"resource.setrlimit(resource.RLIMIT_FSIZE, ({len(saved) // 2},) * 2)"
    program = f"from mpi4py import MPI; import resource; {limit}; import fe_efa.__main__"
    done = python("-c", program, "run", "case.toml", "--out", out, "--resume", cwd=home)
    assert (
        done.returncode == 1
        and "checkpoint.npz cannot be written" in done.stderr
        and "Traceback" not in done.stderr
    )
    assert (out / "checkpoint.npz").read_bytes() == saved
    assert not list(out.glob(".partial*"))


ELASTIC_CASE = """
[domain]
box = [[0, 1], [0, 1]]
cells = 8
degree = 4
boundary = { xmin = "periodic", xmax = "periodic", ymin = "free", ymax = "absorbing" }
layer = 0.25
depth = "y"
[medium]
form = "elastic"
epsilon = 1e-4
lambda = "2 + sin(2*pi*y/eps)"
mu = 1
[[source]]
f = ["sin(9*t)*exp(-99*((x - 0.5)^2 + (y - 0.5)^2))", "0"]
[time]
end = 3
step = 0.001
[wave]
estimate = false
[output]
receivers = [[0.3, 0.4], [0.6, 0.7]]
record = "velocity"
snapshots = 1
segy = true
picture = false
checkpoint_seconds = 0.01
"""


@pytest.mark.parametrize("ranks", [(1, 2), pytest.param((2, 3), marks=pytest.mark.slow)])
def test_an_elastic_run_resumes_with_its_layer_and_stores_every_component(ranks, tmp_path):
    (tmp_path / "case.toml").write_text(ELASTIC_CASE)
    whole, out = tmp_path / "whole", tmp_path / "out"
    assert cli("run", "case.toml", "--out", whole, cwd=tmp_path).returncode == 0
    stop_when(lambda solves, steps: steps > 700, signal.SIGTERM, tmp_path, out, ranks[0])
    done = cli("run", "case.toml", "--out", out, "--resume", cwd=tmp_path, ranks=ranks[1])
    assert done.returncode == 0
    assert traces(out) == pytest.approx(traces(whole), abs=1e-10)
    assert (out / "receivers.csv").read_text().startswith("t,r0x,r0y,r1x,r1y\n")
    results = fe.load_results(out)
    assert (results.traces[:, 1, 0] == traces(out)[:, 3]).all()
    assert results.C[0, 1, 1] == pytest.approx(15**0.5, rel=1e-3)
    assert (
        pyvista.read(out / "snapshots/solution-00001.vtu")["u"][:, :2] == results.snapshots[1]
    ).all()
    with segyio.open(out / "traces.sgy", ignore_geometry=True) as file:
        assert (
            file.attributes(segyio.TraceField.TraceIdentificationCode)[:].tolist() == [14, 12] * 2
        )
        assert file.trace[3] == pytest.approx(results.traces[:, 1, 1], abs=1e-7)
