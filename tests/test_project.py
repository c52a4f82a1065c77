"""The project's own files: packaging, layering, and the examples in the manual."""

import ast
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from support import ROOT, python

import fe_efa
from fe_efa.io import schema


def test_environment_yml_and_pyproject_name_the_same_versions():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    conda = re.findall(
        r"^  - (.*)$", (ROOT / "environment.yml").read_text().split("dependencies:")[1], re.M
    )
    listed = {
        line.replace("matplotlib-base", "matplotlib").replace("python-gmsh", "gmsh")
        for line in conda
    }
    dolfinx, *others = project["optional-dependencies"]["wheels"]
    stack = {
        "pip",
        "mpich",
        "mpi4py",
        "petsc=*=real*",
        "petsc4py",
        f"fenics-dolfinx={re.search(r'==(\d+\.\d+)', dolfinx)[1]}",
    }
    assert listed == {
        f"python{project['requires-python']}",
        *project["dependencies"],
        *others,
        *stack,
    }
    assert project["version"] == fe_efa.__version__


LAYERS = [
    "errors support kernels newmark equations media stencils",
    "problem discrete results",
    "fem",
    "micro",
    "fd reference wave",
    "upscaling",
    "io",
    "run",
    "plot api",
    "cli __main__ __init__",
]


def test_imports_point_one_way():
    level = {name: k for k, names in enumerate(LAYERS) for name in names.split()}
    for path in (ROOT / "fe_efa").rglob("*.py"):
        own = path.relative_to(ROOT / "fe_efa").parts[0].removesuffix(".py")
        modules = [
            node.module
            for node in ast.walk(ast.parse(path.read_text()))
            if isinstance(node, ast.ImportFrom)
        ]
        used = {module.split(".")[1] for module in modules if module.startswith("fe_efa.")}
        assert all(level[name] <= level[own] for name in used), path
        assert not (own == "fd" and "fem" in used)


def test_every_public_name_and_case_key_is_documented():
    api, reference = ((ROOT / "docs" / name).read_text() for name in ("api.md", "case-file.md"))
    assert [
        name for name in fe_efa.__all__ if not (getattr(fe_efa, name).__doc__ and f"`{name}" in api)
    ] == []
    tables = [
        value
        for value in vars(schema).values()
        if isinstance(value, type) and issubclass(value, schema.Table)
    ]
    keys = {key for table in tables for key in table.model_fields}
    assert [key for key in keys if not re.search(rf"[`\[.]{key}\b", reference)] == []


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.S)


def test_the_readme_example_runs_and_prints_the_limit(tmp_path):
    [example] = blocks("README.md", "python")
    done = python("-W", "error::UserWarning", "-c", example, cwd=tmp_path)
    assert float(done.stdout) == pytest.approx(0.21**0.5, rel=1e-3), done.stderr
    assert len(example.splitlines()) <= 17 and list(tmp_path.glob("*.png"))


def test_the_tutorial_runs_and_its_claims_hold(tmp_path):
    [case] = blocks("docs/tutorial.md", "toml")
    (tmp_path / "layers.toml").write_text(case)
    script = f'set -e\nexport PATH="{Path(sys.executable).parent}:$PATH"\n' + "".join(
        blocks("docs/tutorial.md", "sh")
    )
    shell = subprocess.run(
        ["sh", "-c", script],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=250,
        stdin=subprocess.DEVNULL,
    )
    assert shell.returncode == 0 and "warning" not in shell.stderr, shell.stderr
    done = python("-c", "\n".join(blocks("docs/tutorial.md", "python")), cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    misfit, solves, speed = map(float, done.stdout.split())
    assert misfit < 0.02 and solves == 0 and speed == pytest.approx(1500 / 0.625**0.5, rel=1e-3)
