"""Launching the product as a user would, and exact solutions."""

import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from scipy.special import hankel1

import fe_efa as fe
from fe_efa.io.write.archives import read_archive

ROOT = Path(__file__).resolve().parents[1]
DATA = ROOT.parent / "shared" / "data"
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="the outside data files are not here")
MPIEXEC = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}:{os.environ['PATH']}")

SMALL_CASE = """
[domain]
box = [[0, 1], [0, 1]]
cells = [6, 6]
degree = 3
boundary = "periodic"

[medium]
epsilon = 0.001
A = "1.1 + sin(2*pi*x/eps)"

[initial]
u = "sin(2*pi*x)"

[time]
end = 0.5

[wave]
estimate = false

[output]
receivers = [[0.3, 0.4]]
snapshots = 2
picture = false
"""


def command(*arguments, ranks=1):
    launcher = [MPIEXEC, "-n", str(ranks)] if ranks > 1 else []
    return [*launcher, sys.executable, *map(str, arguments)]


def python(*arguments, ranks=1, cwd=None, env=None, timeout=200, **options):
    environment = os.environ | {"PYTHONPATH": f"{ROOT}{os.pathsep}{ROOT / 'tests'}"} | (env or {})
    return subprocess.run(
        command(*arguments, ranks=ranks), cwd=cwd, env=environment, capture_output=True, text=True,
        timeout=timeout, stdin=subprocess.DEVNULL, **options,
    )  # fmt: skip


def cli(*arguments, **options):
    return python("-m", "fe_efa", *arguments, **options)


def program(name, *arguments, ranks):
    """The JSON that a script in tests/programs prints."""
    done = python(ROOT / "tests" / "programs" / f"{name}.py", *arguments, ranks=ranks)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def traces(folder):
    return np.loadtxt(folder / "receivers.csv", delimiter=",", skiprows=1)


def progress(out):
    """Micro solves and time steps in the checkpoint."""
    if not (out / "checkpoint.npz").exists():
        return 0, 0
    header, arrays = read_archive(out / "checkpoint.npz", "checkpoint")
    return len(header["solves"]), len(arrays.get("traces", ()))


def stop_when(reached, number, home, out, ranks, mode="--resume"):
    """Run or resume until the checkpoint shows enough progress, then send a signal."""
    arguments = command("-m", "fe_efa", "run", "case.toml", "--out", out, mode, ranks=ranks)
    with subprocess.Popen(
        arguments,
        cwd=home,
        stdin=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as process:
        deadline = time.monotonic() + 120
        while (
            not reached(*progress(out)) and process.poll() is None and time.monotonic() < deadline
        ):
            time.sleep(0.005)
        os.killpg(process.pid, number)
        message = process.communicate(timeout=60)[1]
    assert (out / "checkpoint.npz").exists()
    return process.returncode, message


def ricker(t, frequency):
    z = (np.pi * frequency * (t - 1.2 / frequency)) ** 2
    return (1 - 2 * z) * np.exp(-z)


def point_source_2d(r, times, frequency):
    """The solution of u_tt = Δu + ricker(t) delta(x) in the plane, through Hankel's function."""
    n, dt = 16 * len(times), times[1]
    omega = 2 * np.pi * np.fft.rfftfreq(n, dt)[1:]
    green = np.append(0, np.conj(0.25j * hankel1(0, omega * r)))
    return np.fft.irfft(np.fft.rfft(ricker(np.arange(n) * dt, frequency)) * green, n)[: len(times)]


def order(errors, factor=2):
    """The order of convergence between the last two errors."""
    return np.log(errors[-2] / errors[-1]) / np.log(factor)


def unestimated(*arguments, **options):
    """A `WaveProblem` without the error estimate, for tests that know their own error."""
    return fe.WaveProblem(*arguments, **{"estimate": False} | options)
