"""Clusters, containers and other people's settings."""

import json
import shutil
import signal

import pytest
from support import ROOT, SMALL_CASE, program, python

from fe_efa.support import limits
from fe_efa.support.environment import lone_tasks

SLURM = "system.slice/slurmstepd.scope/job_7"
ONE_FORM = (
    "from fe_efa.space.unstructured.assembly import Forms; import dolfinx; from mpi4py import MPI;"
    "print(Forms(dolfinx.mesh.create_unit_interval(MPI.COMM_SELF, 2), 1).integral(1.0).sum())"
)


@pytest.mark.parametrize(
    ("groups", "files"),
    [
        ("0::/", {"memory.max": 500}),
        (
            f"0::/{SLURM}/step_0/task_1",
            {f"{SLURM}/memory.max": 500, f"{SLURM}/step_0/memory.max": "max"},
        ),
        (
            "5:cpu:/other\n4:memory:/slurm/job_7/step_0",
            {
                "memory/memory.limit_in_bytes": 2**63 - 4096,
                "memory/slurm/job_7/memory.limit_in_bytes": 500,
                "memory/other/memory.limit_in_bytes": 1,
            },
        ),
        ("4:memory:/docker/abc", {"memory/memory.limit_in_bytes": 500}),
    ],
)
def test_the_limit_of_the_own_control_group_or_one_above_it_is_found(groups, files, tmp_path):
    texts = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (texts | {"proc/self/cgroup": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert min(limits.control_group_limits(tmp_path)) == 500


def test_a_mesh_beyond_the_limit_of_the_address_space_is_refused():
    done = python(
        "-c",
        "import resource; resource.setrlimit(resource.RLIMIT_AS, (2**32,) * 2);"
        "import fe_efa as fe;"
        "fe.solve(fe.WaveProblem(fe.Box([[0, 1]] * 2, 8000), fe.Medium(1), 1e-9))",
    )
    assert "InputError: a mesh of 6.4e+07 nodes would need" in done.stderr


@pytest.mark.parametrize("machines", [1, 2])
def test_refinement_and_the_dry_run_count_the_memory_of_all_machines(machines, tmp_path):
    (tmp_path / "case.toml").write_text(SMALL_CASE)
    is_refined, told = program("two_machines", machines, tmp_path / "case.toml", ranks=2)
    assert is_refined == (machines == 2)
    assert any("would not fit" in message for message in told) == (machines == 1)


@pytest.mark.parametrize(
    ("variables", "ranks", "is_noticed"),
    [
        ({"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0"}, 1, True),
        ({"OMPI_COMM_WORLD_SIZE": "4"}, 1, True),
        ({"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "3"}, 4, False),
        ({"SLURM_NTASKS": "4", "SLURM_PROCID": "0"}, 1, False),
    ],
)
def test_tasks_outside_one_communicator_are_noticed(variables, ranks, is_noticed, monkeypatch):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert ("4 tasks were started" in lone_tasks(ranks)) == is_noticed


def test_an_install_and_a_home_that_cannot_be_written_to_fall_back_on_a_temporary_cache(tmp_path):
    # A file in the place of a folder stops even root.
    shutil.copytree(ROOT / "fe_efa", tmp_path / "fe_efa", ignore=shutil.ignore_patterns("__py*"))
    (tmp_path / "fe_efa/micro/wave/__pycache__").touch()
    (tmp_path / "home").touch()
    home = str(tmp_path / "home")
    places = {"HOME": home, "XDG_CACHE_HOME": home, "TMPDIR": str(tmp_path)}
    places["XDG_CONFIG_HOME"] = str(tmp_path / "absent")
    one_loop = "from fe_efa.micro.wave.loop import leapfrog_loop; leapfrog_loop(0)"
    done = python("-c", f"{one_loop}; {ONE_FORM}", cwd=tmp_path, env=places)
    assert float(done.stdout) == pytest.approx(1), done.stderr
    assert {path.name for path in tmp_path.glob("fe-efa-*/*")} == {"forms", "sweeps"}


def test_micro_problems_are_solved_without_numba():
    done = python(
        "-c",
        "import sys; sys.modules['numba'] = None; import fe_efa as fe;"
        "wavy = fe.Medium('2 + sin(2*pi*x/eps)', 1e-3);"
        "squares = 'where((mod(x/eps, 1) - 0.5) * (mod(y/eps, 1) - 0.5) < 0, 1, 2)';"
        "squares = fe.Medium(squares, 1e-3, form='divergence');"
        "print(fe.upscale(wavy, [[0.3]]).A.item(), fe.upscale(squares, [[0.3, 0.4]]).A[0, 0, 0]);"
        "assert {'fe_efa.micro.wave.loop', 'fe_efa.micro.static.network'} <= set(sys.modules)",
    )
    assert done.returncode == 0, done.stderr
    assert list(map(float, done.stdout.split())) == pytest.approx([3**0.5, 2**0.5], rel=1e-3)


def test_forms_are_kept_where_the_user_has_told_dolfinx_to(tmp_path):
    options = {"cache_dir": str(tmp_path / "scratch")}
    (tmp_path / "dolfinx_jit_options.json").write_text(json.dumps(options))
    (tmp_path / "scratch").mkdir()
    (tmp_path / "scratch/being-compiled.c").touch()
    assert python("-c", ONE_FORM, cwd=tmp_path).returncode == 0
    assert (
        list(tmp_path.glob("scratch/**/*.so")) and (tmp_path / "scratch/being-compiled.c").exists()
    )


def test_dolfinx_can_be_imported_right_after_the_package():
    done = python(
        "-c", "import sys, fe_efa; assert 'mpi4py.MPI' not in sys.modules; import dolfinx"
    )
    assert done.returncode == 0, done.stderr


def test_sigterm_is_no_crash_once_petsc_is_loaded():
    done = python(
        "-c",
        "import signal, fe_efa.fenicsx.micro; signal.raise_signal(signal.SIGTERM)",
    )
    assert done.returncode == -signal.SIGTERM and "PETSC" not in done.stderr


def test_an_older_python_is_told_what_it_needs():
    done = python("-c", "import sys; sys.version_info = (3, 11, 7); import fe_efa")
    assert "fe-efa needs Python 3.12 or later" in done.stderr
