"""Real runs, killed and resumed."""

import json
import signal

import numpy as np
import pytest
from support import cli, progress, python, stop_when, traces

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
    (folder / "case.toml").write_text(CASE)
    assert cli("run", "case.toml", "--out", "whole", cwd=folder).returncode == 0
    return folder


def test_a_run_killed_again_and_again_ends_with_the_same_traces(home, tmp_path):
    out = tmp_path / "out"
    stop_when(lambda solves, steps: solves, signal.SIGKILL, home, out, 1)
    assert progress(out)[0] > 0 == progress(out)[1]
    status, message = stop_when(lambda solves, steps: steps > 500, signal.SIGTERM, home, out, 2)
    assert status != 0 and message.count("stopped by SIGTERM") == 1
    stop_when(lambda solves, steps: steps > 2500, signal.SIGKILL, home, out, 1)
    status, message = stop_when(lambda solves, steps: steps > 4000, signal.SIGINT, home, out, 1)
    assert status == 1 and "continue with --resume" in message and "Traceback" not in message
    assert "unfinished run" in cli("run", "case.toml", "--out", out, cwd=home).stderr
    assert cli("run", "case.toml", "--out", out, "--resume", cwd=home, ranks=3).returncode == 0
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
    (tmp_path / "case.toml").write_text(CASE + "[upscaling]\neta = 3e-4")
    out = tmp_path / "out"
    stop_when(lambda solves, steps: steps > 100, signal.SIGTERM, tmp_path, out, 1)
    field = (out / "effective.npz").read_bytes()
    done = cli("run", "case.toml", "--out", out, "--resume", cwd=tmp_path)
    assert done.returncode == 0 and "survey" not in done.stderr
    assert (out / "effective.npz").read_bytes() == field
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
