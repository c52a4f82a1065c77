"""The project's own files: packaging, layering, and the examples in the manual."""

import ast
import re
import tomllib

import pytest
from support import ROOT, python

import fe_efa
from fe_efa.io.read import schema


def test_environment_yml_and_pyproject_name_the_same_versions():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    conda = re.findall(
        r"^ +- (.*[^:\n])$", (ROOT / "environment.yml").read_text().split("dependencies:")[1], re.M
    )
    listed = {
        line.replace("matplotlib-base", "matplotlib").replace("python-gmsh", "gmsh")
        for line in conda
    }
    dolfinx, gmsh, _ = project["optional-dependencies"]["wheels"]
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
        gmsh,
        *stack,
    }
    assert project["version"] == fe_efa.__version__


# Each may import only those in the lines above it.
LAYERS = [
    "errors",
    "support",
    "parallel",
    "numerics",
    "equations jit",
    "model",
    "analysis io.read",
    "space",
    "results",
    "wave micro",
    "fd fenicsx",
    "upscaling",
    "io.write",
    "simulation",
    "accuracy",
    "run",
    "api plot",
    "cli __init__ io",
    "__main__",
]
LEVEL = {name: k for k, names in enumerate(LAYERS) for name in names.split()}
SOURCES = sorted((ROOT / "fe_efa").rglob("*.py"))


def imported_parts(source):
    """The folders and top modules of the package that some source text imports, in any way."""
    names = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "imports are absolute"
            names += [f"{node.module}.{alias.name}" for alias in node.names]
    inside = [[*name.split("."), "__init__"] for name in names if name.split(".")[0] == "fe_efa"]
    parts = {layer_of(path[1:]) for path in inside} - {"__version__"}
    return {part if part in LEVEL else "__init__" for part in parts}


def layer_of(names):
    """The entry of LAYERS for a path within the package. Reading and writing have one each."""
    two = ".".join(names[:2])
    return two if two in LEVEL else names[0]


def foreign_private_names(source):
    """The private names that some source text uses and does not define."""
    nodes = list(ast.walk(ast.parse(source)))
    used, defined = set(), set()
    for node in nodes:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            defined.add(node.name)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            defined.add(node.id)
        elif isinstance(node, ast.Attribute):
            own = isinstance(node.ctx, ast.Store) and getattr(node.value, "id", "") == "self"
            (defined if own else used).add(node.attr)
        elif isinstance(node, ast.alias):
            used.update(node.name.split("."))
        elif isinstance(node, ast.keyword):
            used.add(node.arg or "")
    return {name for name in used - defined if name.startswith("_") and not name.endswith("__")}


@pytest.mark.parametrize(
    ("source", "parts"),
    [
        ("from fe_efa.run.folder.run_case import run_case", {"run"}),
        ("from fe_efa import api, errors", {"api", "errors"}),
        ("def late():\n    import fe_efa.cli.console", {"cli"}),
        ("from fe_efa import solve", {"__init__"}),
        ("import numpy, fe_efa", {"__init__"}),
    ],
)
def test_every_way_to_import_is_seen(source, parts):
    assert imported_parts(source) == parts


def test_imports_point_one_way():
    for path in SOURCES:
        own = layer_of(path.relative_to(ROOT / "fe_efa").with_suffix("").parts)
        others = imported_parts(path.read_text()) - {own}
        assert [name for name in others if LEVEL[name] >= LEVEL[own]] == [], path


def test_finite_differences_use_nothing_of_the_finite_elements():
    done = python("-c", "import sys, fe_efa.fd.micro; print(*sys.modules)")
    loaded = done.stdout.split()
    assert "fe_efa.fd.macro" in loaded
    assert not {"fe_efa.space.unstructured", "fe_efa.micro.wave", "dolfinx"} & set(loaded)


def test_no_module_uses_the_private_names_of_another():
    sample = "from a import _b\nc._d(_e=1)\ndef _f(self):\n    self._g = self._f(self._g)"
    assert foreign_private_names(sample) == {"_b", "_d", "_e"}
    for path in SOURCES:
        assert foreign_private_names(path.read_text()) == set(), path


def test_no_docstring_opens_with_a_pronoun():
    leaning = re.compile(
        r"(whether )?(that|those|these|it|its|they|their|the same|likewise)\b", re.I
    )
    documented = (ast.Module, ast.ClassDef, ast.FunctionDef)
    texts = [
        ast.get_docstring(node) or ""
        for path in SOURCES
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, documented)
    ]
    assert len(texts) > 1000 and [text for text in texts if leaning.match(text)] == []


def test_no_two_public_classes_share_a_name():
    names = [
        name for p in SOURCES for name in re.findall(r"^class ([A-Z]\w*)", p.read_text(), re.M)
    ]
    assert len(names) > 100 and [name for name in set(names) if names.count(name) > 1] == []


def test_the_architecture_page_names_things_that_exist():
    named = re.findall(r"`([\w/]+\.py)(?:: (\w+))?`", (ROOT / "docs/architecture.md").read_text())
    assert len(named) > 20
    for file, name in named:
        [path] = [p for p in (ROOT / "fe_efa" / file, ROOT / file) if p.exists()]
        assert not name or re.search(rf"(def|class) {name}\b", path.read_text()), name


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
    keys = {key.rstrip("_") for key in keys}
    assert [key for key in keys if not re.search(rf"[`\[.]{key}\b", reference)] == []
