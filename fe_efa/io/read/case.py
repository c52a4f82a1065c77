"""From a case file to a problem."""

import hashlib
import json
import re
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from fe_efa.errors import InputError, require_choice
from fe_efa.io.read import schema
from fe_efa.io.read.data.fields import files_of, read_field
from fe_efa.io.read.data.text import read_text, require_file
from fe_efa.io.read.experiment import receivers_of, shots_of, source_of
from fe_efa.model.boundary import Dirichlet
from fe_efa.model.box import Box
from fe_efa.model.media.gaussian import GaussianField
from fe_efa.model.media.medium import Field, Medium, Region
from fe_efa.model.problem import Source, WaveProblem
from fe_efa.model.settings import Upscaling
from fe_efa.numerics.kernels import Kernel
from fe_efa.support import limits
from fe_efa.support.defaults import is_given

# Longer paths and file names would get an obscure error from the operating system.
_LONGEST_PATH = 4000
_LONGEST_NAME = 255
_IN_XDMF = r'>\s*([^<>:]+):/|Format="Binary"[^>]*>([^<>]+)<'
_REFERENCES = {
    ".xdmf": _IN_XDMF,
    ".xmf": _IN_XDMF,
    ".inp": r'(?im)^\*\w.*\binput\s*=\s*"?([^,"\n]+)',
}
_WAVE = {key: getattr(WaveProblem, key) for key in schema.WaveTable.model_fields}


@dataclass(frozen=True)
class Case:
    """A validated case file, and what it describes. Without [time], the problem ends at t = 1."""

    tables: schema.CaseFile  # with absolute paths
    problem: WaveProblem
    upscaling: Upscaling
    shots: Sequence[Source] = ()

    @property
    def keeps_snapshots(self) -> bool:
        """Whether the shots of a survey keep snapshots. A single run always keeps its last."""
        return self.tables.output.snapshots != []

    @property
    def files(self) -> list[Path]:
        """The files that the case names."""
        return [Path(table[key]) for _, table, key in _files(self.resolved)]

    @property
    def resolved(self) -> dict[str, Any]:
        """The case's tables with defaults filled in, except the values that a run chooses."""
        tables = self.tables.model_dump(exclude_none=True, by_alias=True)
        if self.problem.chooses_degree:
            del tables["domain"]["degree"]
        if self.problem.chooses_cells and not is_given(self.upscaling.tolerance):
            del tables["upscaling"]["tolerance"]
        return tables

    def fingerprints(self) -> dict[str, str]:
        """Hashes of everything that determines the result, by the names that messages use."""
        resolved = self.resolved
        for key in ("picture", "segy", "checkpoint_seconds", "window"):
            resolved["output"].pop(key, None)
        resolved["domain"].pop("depth", None)
        # Keys at their defaults are left out, so that hashes match those of releases without them.
        wave = resolved.pop("wave", {})
        if changed := {key: value for key, value in wave.items() if value != _WAVE[key]}:
            resolved["wave"] = changed
        if self.problem.record == WaveProblem.record:
            resolved["output"].pop("record", None)
        for key in ("maps", "moving"):
            if not resolved["output"].get(key):
                resolved["output"].pop(key, None)
        if not self.upscaling.dispersion:
            resolved["upscaling"].pop("dispersion", None)
        if regions := resolved["medium"].get("regions"):
            resolved["medium"]["regions"] = list(regions.items())  # their order matters
        # Files count by content, so that a case can move to another folder or machine.
        files = {name: _digest(key, Path(table.pop(key))) for name, table, key in _files(resolved)}
        text = {
            f"[{name}] of the case": json.dumps(table, sort_keys=True)
            for name, table in resolved.items()
        }
        return {name: hashlib.sha256(t.encode()).hexdigest() for name, t in text.items()} | files


def _mesh_files(path: Path) -> list[Path]:
    """A mesh file, and those that it refers to."""
    pattern = _REFERENCES.get(path.suffix.lower())
    names = re.findall(pattern, path.read_text(errors="replace")) if pattern else []
    return [path, *sorted({path.parent / "".join(name).strip() for name in names})]


def _digest(key: str, path: Path) -> str:
    """The hashes of all files that are read for `key = path` in a case file."""
    if key == "mesh":
        parts = _mesh_files(path)
    elif key == "file":
        parts = files_of(path)
    else:
        parts = [path / "effective.npz" if path.is_dir() else path]
    digests = []
    for part in parts:
        require_file(part, "the file")
        with part.open("rb") as file:
            digests.append(hashlib.file_digest(file, "sha256").hexdigest())
    return " ".join(digests)


def read_case(path: Path) -> Case:
    """Read and check a case file and its data. Not collective."""
    text = read_text(path, "the case file", limits.CASE_BYTES)
    try:
        # Deep keys take the parser a time that grows with the square of their length.
        keys = (re.split("[=#,]", line, maxsplit=1)[0] for line in re.split("[\n{]", text))
        if any(key.count(".") > 100 for key in keys):
            raise RecursionError
        tables = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip()[:80] if place else ""
        hint = "; write numbers with a decimal point" if re.search(r"=\s*-?\d+,\d", line) else ""
        raise InputError(f"this is not valid TOML: {error}{line and f': {line!r}'}{hint}") from None
    except (RecursionError, ValueError):
        raise InputError(
            "this is not valid TOML: it nests too deeply or holds too long a number"
        ) from None
    return from_tables(tables, path.resolve().parent)


def from_tables(given: dict[str, Any], folder: Path) -> Case:
    """Validate the tables of a case and build its problem. Paths are relative to the folder."""
    try:
        tables = schema.CaseFile.model_validate(given)
    except ValidationError as error:
        raise InputError(_explain(error.errors()[0])) from None
    degree = tables.domain.model_dump(include={"degree"}, exclude_unset=True)
    upscaling = tables.upscaling.model_dump(exclude={"field"}, exclude_unset=True)
    if isinstance(upscaling.get("kernel"), dict):
        upscaling["kernel"] = Kernel(**upscaling["kernel"])
    if tables.shot and "snapshots" not in tables.output.model_fields_set:
        output = tables.output.model_copy(update={"snapshots": []})
        tables = tables.model_copy(update={"output": output})
    tables = _with_absolute_paths(tables, folder)
    given = tables.model_dump(exclude_none=True, by_alias=True)
    if isinstance(tables.output.snapshots, float):
        raise InputError("output.snapshots must be a whole number, or a list of times")
    time = tables.time or schema.Time(end=1.0)
    domain = _domain(tables.domain)
    fields = {name: _field(name, table) for name, table in given["fields"].items()}
    problem = WaveProblem(
        domain,
        _media(tables.medium, fields),
        time.end,
        boundary=_boundary(tables.domain.boundary),
        layer=tables.domain.layer,
        depth=tables.domain.depth,
        u=tables.initial.u,
        v=tables.initial.v,
        sources=[source_of(source) for source in given["source"]],
        step=time.step,
        receivers=receivers_of(tables.output),
        snapshots=tables.output.snapshots if tables.time else 1,
        record=tables.output.record or WaveProblem.record,
        maps=bool(tables.output.maps),
        moving=bool(tables.output.moving),
        **degree,
        **given.get("wave", {}),
    )
    return Case(tables, problem, Upscaling(**upscaling), shots_of(given.get("shot", [])))


def _files(tables: dict[str, Any]) -> list[tuple[str, dict[str, Any], str]]:
    """For each file that the tables name: what a user would call it, its table, and its key."""
    places = [
        ("the mesh", tables["domain"], "mesh"),
        ("the effective field", tables["upscaling"], "field"),
    ]
    for name, table in tables["fields"].items():
        places.append((f"the data file of field '{name}'", table, "file"))
    for kind in ("source", "shot"):
        for number, source in enumerate(tables.get(kind, [])):
            if isinstance(source.get("wavelet"), dict):
                places.append((f"the wavelet of {kind}[{number}]", source["wavelet"], "file"))
    return [(name, table, key) for name, table, key in places if key in table]


def _with_absolute_paths(tables: schema.CaseFile, folder: Path) -> schema.CaseFile:
    given = tables.model_dump(exclude_none=True, by_alias=True)
    for _, table, key in _files(given):
        name = table[key]
        longest_part = max(map(len, name.encode().split(b"/")))
        if "\0" in name or len(name) > _LONGEST_PATH or longest_part > _LONGEST_NAME:
            raise InputError(f"{key} = {name[:60]!r} is not a file name")
        table[key] = str(folder / Path(name.replace("\\", "/")))
    return schema.CaseFile.model_validate(given)


def _explain(error: Any) -> str:
    """One of pydantic's validation errors as a message that names the case file's key."""
    where = "".join(
        f"[{part}]" if isinstance(part, int) else f".{part}" for part in error["loc"]
    ).lstrip(".")
    if error["type"] == "missing":
        return f"{where} is missing" if "." in where else f"the table [{where}] is missing"
    if error["type"] == "value_error":
        return f"{where}{where and ': '}{error['ctx']['error']}"
    rule = error["msg"].replace("Input should", "must", 1)
    return f"{where} {rule}, not {repr(error['input'])[:60]}"


def _domain(table: schema.Domain) -> Box | Path:
    if (table.box is None) == (table.mesh is None):
        raise InputError("[domain] needs either box or mesh")
    if table.mesh is not None:
        if table.cells is not None:
            raise InputError("domain.cells belongs to a box; a mesh has its own")
        require_file(Path(table.mesh), "the mesh file")
        return Path(table.mesh)
    return Box(table.box or [], table.cells)


def _boundary(given: Any) -> Any:
    if not isinstance(given, dict):
        return given
    if list(given) == ["dirichlet"]:
        return Dirichlet(given["dirichlet"])
    return {part: _boundary(condition) for part, condition in given.items()}


def _field(name: str, table: dict[str, Any]) -> Field:
    try:
        if ("file" in table) == ("random" in table):
            raise InputError("give either file or random")
        for key in table:
            if (key in ("random", "correlation_length", "seed")) == ("file" in table):
                raise InputError(
                    f"{key} does not apply to a "
                    f"{'field from a file' if 'file' in table else 'random field'}"
                )
        if "file" in table:
            return read_field(**table)
        require_choice("random", table["random"], ["gaussian"])
        if "correlation_length" not in table:
            raise InputError("correlation_length is missing")
        return GaussianField(table["correlation_length"], table.get("seed"))
    except InputError as error:
        raise InputError(f"fields.{name}: {error}") from None


def _media(table: schema.MediumTable, fields: dict[str, Field]) -> Medium | dict[str, Medium]:
    regions = {name: Region(**_arguments(own)) for name, own in (table.regions or {}).items()}
    own = _arguments(table)
    inherited = {key: own[key] for key in ("epsilon", "density", "period") if key in own}

    def medium(name: str, arguments: dict[str, Any]) -> Medium:
        if name != "medium" and set(arguments) <= {"epsilon", "density", "period"}:
            Medium(form=table.form, name=name)  # raises an error that says what is missing
        given = inherited | arguments
        return Medium(**given, form=table.form, fields=fields, regions=regions, name=name)

    if not table.groups:
        return medium("medium", own)
    rest = {} if own == inherited else {"default": medium("medium", own)}
    return rest | {
        group: medium(f"medium.groups.{group}", _arguments(material))
        for group, material in table.groups.items()
    }


def _arguments(table: schema.MaterialTable) -> dict[str, Any]:
    """The table's own values, as keyword arguments for a `Medium` or a `Region`."""
    return table.model_dump(exclude_none=True, exclude={"form", "groups", "regions"})
