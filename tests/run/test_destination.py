"""Two runs and one folder."""

import fcntl
import signal

import pytest
from support import SMALL_CASE, cli, stop_when, traces

import fe_efa as fe

LONG_CASE = """
[domain]
box = [[0, 1]]
cells = 10
[medium]
A = 1
[initial]
u = "sin(pi*x)"
[[source]]
f = "1e-9*sin(t*x)"
[time]
end = 10
step = 0.001
[wave]
estimate = false
[output]
receivers = [[0.5]]
snapshots = 1
picture = false
checkpoint_seconds = 0.01
"""


def test_a_second_run_into_a_folder_is_refused_and_told_why(tmp_path):
    (tmp_path / "case.toml").write_text(SMALL_CASE)
    (tmp_path / "out").mkdir()
    as_second_task = {"SLURM_PROCID": "1", "SLURM_NTASKS": "2"}
    with (tmp_path / "out/.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        arguments = ("run", "case.toml", "--out", "out", "--overwrite")
        done = cli(*arguments, cwd=tmp_path, ranks=2)
        assert done.returncode == 2 and done.stderr.count("another run is writing") == 1
        done = cli(*arguments, cwd=tmp_path, env=as_second_task)
        assert done.returncode == 2 and "warning: 2 tasks were started" in done.stderr
    assert [path.name for path in (tmp_path / "out").iterdir()] == [".lock"]


def test_old_results_stay_whole_until_the_new_ones_are_and_a_kill_leaves_no_lock(tmp_path):
    out = tmp_path / "out"
    (tmp_path / "case.toml").write_text(SMALL_CASE)
    assert cli("run", "case.toml", "--out", out, cwd=tmp_path).returncode == 0
    old = {path: path.read_bytes() for path in out.rglob("*.*")}
    (tmp_path / "case.toml").write_text(LONG_CASE)
    stop_when(lambda solves, steps: steps, signal.SIGKILL, tmp_path, out, 1, "--overwrite")
    assert all(path.read_bytes() == data for path, data in old.items())
    status, message = stop_when(
        lambda solves, steps: steps > 3000, signal.SIGUSR1, tmp_path, out, 1
    )
    assert status == 1 and "stopped by SIGUSR1" in message
    assert cli("run", "case.toml", "--out", out, "--resume", cwd=tmp_path).returncode == 0
    assert len(traces(out)) == 10_001
    assert fe.load_results(out).snapshots[0].max() == pytest.approx(1)
    names = {path.name for path in out.rglob("*") if path.suffix != ".vtu"}
    assert names == {"mesh.npz", "receivers.csv", "snapshots", "solution.pvd", "summary.json"}
    assert len(list(out.rglob("*.vtu"))) == 2
