"""A results folder on disk. Its format is described in docs/formats.md."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import orjson

from fe_efa.errors import InputError
from fe_efa.io.write.archives import (
    read_archive,
    replacing,
    require_version,
    version,
    write_archive,
)
from fe_efa.io.write.vtk import read_first_array, write_pvd
from fe_efa.model.media.effective import Effective
from fe_efa.numerics.mesh_layout import Layout
from fe_efa.results.records import Results, Survey, WholeNodal, fine_view_of
from fe_efa.support.arrays import AXES, Array
from fe_efa.support.slices import Sliceable, slices_of


def snapshot_name(index: int) -> str:
    """The file of a snapshot, relative to the results folder."""
    return f"snapshots/solution-{index:05d}.vtu"


def shot_folder(folder: Path, number: int) -> Path:
    """The folder of one shot, within the folder of its survey."""
    return folder / "shots" / f"{number:04d}"


def write_mesh(
    folder: Path, results: Results, mesh: Mapping[str, Sliceable], simplex: bool
) -> None:
    """Write mesh.npz into the folder.

    `mesh` holds the arrays "points", "elements" and "reference" of a `Layout`, and "A" and
    "density" at the points. The results supply the receivers, the snapshot times and the preview of
    the fine medium.
    """
    arrays = {**mesh, "receivers": results.receivers, "snapshot_times": results.snapshot_times}
    arrays |= {f"fine_{name}": a for name, a in fine_view_of(results).items()}
    write_archive(folder / "mesh.npz", "mesh", {"simplex": simplex}, arrays)


def write_records(folder: Path, results: Results) -> None:
    """Write the traces, the list of snapshots and, last, the summary into the folder."""
    is_elastic = results.traces.ndim == 3
    axes = AXES[: results.traces.shape[-1]] if is_elastic else [""]
    names = [f"r{k}{axis}" for k in range(len(results.receivers)) for axis in axes]
    traces = results.traces.reshape(len(results.times), len(names))
    with replacing(folder / "receivers.csv") as path, path.open("wb") as file:
        file.write(",".join(["t", *names]).encode() + b"\n")
        for rows in slices_of(traces):
            file.write(_as_csv(np.column_stack([results.times[rows], traces[rows]])))
    if snapshots := {snapshot_name(k): t for k, t in enumerate(results.snapshot_times)}:
        write_pvd(folder / "solution.pvd", snapshots)
    if "shot" in results.summary:  # a shot has no mesh.npz of its own to hold these
        own = {"receivers": results.receivers.tolist(), "snapshot_times": list(snapshots.values())}
        write_summary(folder, "shot", results.summary | own)
    else:
        write_summary(folder, "results", results.summary)


def _as_csv(table: Array) -> bytes:
    """CSV rows with the shortest digits that read back exactly, which orjson finds very quickly."""
    text = orjson.dumps(np.ascontiguousarray(table), option=orjson.OPT_SERIALIZE_NUMPY)
    return text[2:-2].replace(b"],[", b"\n") + b"\n"


def write_summary(folder: Path, kind: str, summary: Mapping[str, Any]) -> None:
    """Write summary.json, which marks a finished run. `kind` is "results", "survey" or "shot"."""
    header = {"format": kind, "format_version": version(kind, summary["form"] == "elastic")}
    with replacing(folder / "summary.json") as path:
        path.write_text(json.dumps({**header, **summary}, indent=2) + "\n")


@dataclass(frozen=True)
class _Files[T](Sequence[T]):
    """A sequence whose items are read from their files when they are asked for."""

    paths: list[Path]
    read: Callable[[Path], T]

    def __len__(self) -> int:
        return len(self.paths)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return _Files(self.paths[index], self.read)
        return self.read(self.paths[index])


def read_summary(folder: Path) -> dict[str, Any]:
    """The summary of a finished run."""
    path = folder / "summary.json"
    if not path.is_file():
        state = (
            "holds an unfinished run: continue it with --resume"
            if (folder / "checkpoint.npz").exists()
            else "holds no results: summary.json is missing"
        )
        raise InputError(f"{folder} {state}")
    try:
        summary = json.loads(path.read_text())
    except ValueError:
        raise InputError(f"{path} is damaged") from None
    kind = summary.get("format") if isinstance(summary, dict) else None
    require_version(summary, kind if kind in ("survey", "shot") else "results", path)
    return summary


def load_results(folder: str | Path) -> Any:
    """Read the results of `fe-efa run`. Not collective.

    Args:
        folder: The folder that the run wrote, or that of one of its shots.

    Returns:
        The folder's `Results`, or a `Survey` if the case had shots. Snapshots and shots are read
        only when they are asked for.

    Example:
        After `fe-efa example paper-1d` and `fe-efa run paper-1d.toml --out paper-1d`:

        >>> results = fe.load_results("paper-1d")
        >>> results.summary["method"], results.times[-1].item()
        ('efa', 1.0)
    """
    return read_results(Path(folder), with_medium=True)


def as_results(given: Results | Survey | str | Path) -> Results | Survey:
    """The given results or survey, loaded first if a folder is given."""
    if isinstance(given, Results | Survey):
        return given
    if not isinstance(given, str | Path):
        raise InputError(f"results or their folder are needed, not {type(given).__name__}")
    return load_results(given)


def read_results(folder: Path, with_medium: bool) -> Results | Survey:
    """Read a folder as `load_results` does, but its medium, the largest part, only if asked."""
    summary = read_summary(folder)
    if summary["format"] == "shot":
        return _read_run(folder, _Mesh.read(folder.resolve().parents[1], with_medium))
    mesh = _Mesh.read(folder, with_medium)
    if summary["format"] == "survey":
        return stored_survey(folder, summary, mesh)
    return _read_run(folder, mesh)


@dataclass(frozen=True)
class _Mesh:
    """What mesh.npz holds."""

    layout: Layout
    medium: Effective
    arrays: dict[str, Array]

    @classmethod
    def read(cls, folder: Path, with_medium: bool) -> "_Mesh":
        unread = () if with_medium else ("A", "density")
        header, arrays = read_archive(folder / "mesh.npz", "mesh", unread)
        arrays |= dict.fromkeys(unread, np.zeros(0))
        layout = Layout(
            arrays["points"], arrays["elements"], arrays["reference"], header["simplex"]
        )
        return cls(layout, Effective(arrays["A"], arrays["density"]), arrays)


def stored_survey(folder: Path, summary: dict[str, Any], mesh: _Mesh | None = None) -> Survey:
    """The survey in a folder, with shots that are read on demand.

    The summary need not be written yet. The mesh is read from the folder unless it is given.
    """
    folders = [shot_folder(folder, number) for number in range(len(summary["shots"]))]
    read = partial(_read_run, mesh=mesh or _Mesh.read(folder, with_medium=False))
    return Survey(summary, _Files(folders, read))


def _read_run(folder: Path, mesh: _Mesh) -> Results:
    summary = read_summary(folder)
    try:
        table = np.loadtxt(folder / "receivers.csv", delimiter=",", skiprows=1, ndmin=2)
        if len(table) != summary["steps"] + 1:
            raise ValueError("it is cut short")
    except (OSError, ValueError) as error:
        raise InputError(f"{folder / 'receivers.csv'} cannot be read: {error}") from None
    own = summary if summary["format"] == "shot" else mesh.arrays
    dim = mesh.layout.points.shape[1]
    receivers = np.reshape(own["receivers"], (-1, dim))
    times = np.array(own["snapshot_times"])
    traces = table[:, 1:]
    components = 1
    if summary.get("form") == "elastic":
        components = dim
        traces = traces.reshape(len(table), len(receivers), components)
    files = [folder / snapshot_name(k) for k in range(len(times))]
    snapshots = _Files(files, partial(_read_snapshot, components=components))
    maps = {name: folder / f"{name}.vtu" for name in ("peak", "rms")}
    named = {name: read_first_array(path) for name, path in maps.items() if path.is_file()}
    nodal = WholeNodal(mesh.layout, snapshots, mesh.medium, named)
    fine = {k.removeprefix("fine_"): a for k, a in mesh.arrays.items() if k.startswith("fine_")}
    return Results(summary, table[:, 0], receivers, traces, times, nodal, fine)


def _read_snapshot(path: Path, components: int) -> Array:
    if not path.is_file():
        raise InputError(f"the snapshot {path} is missing")
    return read_first_array(path, components)
