"""Timing whole processes and single calls, and the rows of the table."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
OUT = ROOT / "results" / "bench"
FIRST_RELEASE = "2a1cb94"
_DEVITO = [ROOT / ".venv-devito/bin/python", ROOT / "benchmarks/devito_runs.py"]
sys.path.insert(0, str(ROOT / "tests"))  # for the reference media


@dataclass(frozen=True)
class Row:
    """One line of the table."""

    what: str
    measured: str
    target: str = ""
    met: bool = True

    def __str__(self) -> str:
        return (
            f"| {self.what} | {self.measured} | {self.target}{'' if self.met else ' **missed**'} |"
        )


@dataclass(frozen=True)
class Process:
    """A finished process: its wall time, its peak memory in MiB, and what it printed."""

    seconds: float
    memory: float
    output: str


def run(*command: object, env: dict[str, str] | None = None) -> Process:
    """Run a command from start to end."""
    with (
        tempfile.TemporaryFile("w+") as out,
        tempfile.TemporaryFile("w+") as errors,
        tempfile.NamedTemporaryFile("w+") as peak,
    ):
        # Through a small launcher, since a child's peak memory starts from its parent's.
        launcher = (
            "import os, sys, time; start = time.perf_counter(); _, status, use = "
            "os.wait4(os.posix_spawn(sys.argv[2], sys.argv[2:], os.environ), 0);"
            "open(sys.argv[1], 'w').write(f'{time.perf_counter() - start} {use.ru_maxrss}'); "
            "sys.exit(status > 0)"
        )
        arguments = [sys.executable, "-S", "-c", launcher, peak.name, *map(str, command)]
        failed = subprocess.run(
            arguments,
            stdin=subprocess.DEVNULL,
            stdout=out,
            stderr=errors,
            env=os.environ | (env or {}),
        ).returncode
        out.seek(0), errors.seek(0)
        if failed:
            raise RuntimeError(errors.read())
        seconds, memory = map(float, peak.read().split())
        return Process(seconds, memory / 1024, out.read())


def python(*arguments: object, ranks: int = 1, env: dict[str, str] | None = None) -> Process:
    """Run this Python, under MPI if there are several ranks."""
    launcher = [Path(sys.executable).with_name("mpiexec"), "-n", ranks] if ranks > 1 else []
    return run(*launcher, sys.executable, *arguments, env=env)


def over_seeds(script: str, seeds: range, workers: int = 2) -> list[Any]:
    """The lines of JSON that a script prints for the seeds, which some processes share."""

    def work(first: int) -> str:
        env = {"PYTHONPATH": str(ROOT / "tests")}
        return python(script, seeds[first], seeds.stop, workers, env=env).output

    with ThreadPoolExecutor(workers) as pool:
        return list(map(json.loads, "".join(pool.map(work, range(workers))).splitlines()))


def run_case(
    text: str, *options: str, ranks: int = 1, repeats: int = 3, env: dict[str, str] | None = None
) -> tuple[Process, dict]:
    """The quickest of a few runs of `fe-efa run`, and its summary. The results are in OUT/case."""
    (OUT / "case.toml").write_text(text)
    runs = []
    for _ in range(repeats):
        process = python(
            "-m",
            "fe_efa",
            "run",
            OUT / "case.toml",
            "--out",
            OUT / "case",
            "--overwrite",
            *options,
            ranks=ranks,
            env=env,
        )
        runs.append((process, json.loads((OUT / "case/summary.json").read_text())))
    return min(runs, key=lambda pair: pair[0].seconds)


def _devito_environment(threads: int) -> dict[str, str]:
    return {
        "OMP_NUM_THREADS": str(threads),
        "DEVITO_LANGUAGE": "openmp" if threads > 1 else "C",
        "DEVITO_LOGGING": "WARNING",
    }


def devito(*arguments: object, threads: int = 1) -> tuple[Process, dict]:
    """Run devito_runs.py in Devito's own environment."""
    process = run(*_DEVITO, *arguments, env=_devito_environment(threads))
    return process, json.loads(process.output)


@contextmanager
def devito_at_hand(threads: int = 1) -> Iterator[Callable[..., Any]]:
    """A function that calls those of devito_runs.py in one process, to take turns with it."""
    options = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    env = os.environ | _devito_environment(threads)
    with subprocess.Popen(_DEVITO, env=env, **options) as process:

        def call(*request: object) -> Any:
            print(json.dumps(request), file=process.stdin, flush=True)
            return json.loads(process.stdout.readline())

        yield call


def in_turns(calls: Sequence[Callable[[], float]], turns: int = 7) -> list[float]:
    """The median of the seconds that each call reports, when all take turns after a warm-up."""
    seconds = [[call() for call in calls] for _ in range(turns + 1)][1:]
    return [statistics.median(column) for column in zip(*seconds)]


def code_at(commit: str) -> Path:
    """A folder that holds the package as it was at a commit, from git."""
    folder = OUT / commit
    folder.mkdir(exist_ok=True)
    tree = subprocess.check_output(["git", "archive", commit, "fe_efa"], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", folder], input=tree, check=True)
    return folder


def quickest(call: Callable[[], object], repeats: int = 5) -> float:
    """The shortest time that a call takes, after one to warm up."""
    call()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times)


def l2_case(epsilon: float, cells: int = 12, more: str = "", picture: bool = False) -> str:
    """The locally periodic, anisotropic medium L2 on the unit square, to T = 0.5."""
    from reference_media import L2

    return f"""
[domain]
box = [[0, 1], [0, 1]]
cells = {cells}
degree = 4
[medium]
epsilon = {epsilon}
period = 1
A = {json.dumps(L2)}
[initial]
u = "sin(pi*x)^2*sin(pi*y)^2"
[time]
end = 0.5
[output]
receivers = [[0.3, 0.4], [0.7, 0.6], [0.5, 0.2]]
snapshots = 1
picture = {json.dumps(picture)}
{more}
"""
