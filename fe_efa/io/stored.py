"""A results folder on disk. Its format is described in docs/formats.md."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fe_efa.errors import InputError
from fe_efa.io.atomic import read_archive, replacing, require_version, version, write_archive
from fe_efa.io.writers.vtk import read_first_array, write_pvd
from fe_efa.layout import Layout
from fe_efa.media.effective import Effective
from fe_efa.results import Results, WholeNodal, fine_view_of
from fe_efa.support.arrays import AXES, Array
from fe_efa.support.slices import Sliceable


def snapshot_name(index: int) -> str:
    """The file of a snapshot, relative to the results folder."""
    return f"snapshots/solution-{index:05d}.vtu"


def write_results(
    folder: Path, results: Results, mesh: Mapping[str, Sliceable], simplex: bool
) -> None:
    """Write all but the snapshots. The summary comes last: its presence marks a finished run.

    `mesh` has the points, elements and reference nodes of cells that may be simplices, and the A
    and density at the points.
    """
    is_elastic = results.traces.ndim == 3
    axes = AXES[: results.traces.shape[-1]] if is_elastic else [""]
    with replacing(folder / "receivers.csv") as partial, partial.open("w") as file:
        names = [f"r{k}{axis}" for k in range(len(results.receivers)) for axis in axes]
        file.write(",".join(["t", *names]) + "\n")
        for t, row in zip(results.times.tolist(), results.traces):
            file.write(",".join(map(repr, [t, *row.ravel().tolist()])) + "\n")
    write_pvd(
        folder / "solution.pvd", {snapshot_name(k): t for k, t in enumerate(results.snapshot_times)}
    )
    arrays = {**mesh, "receivers": results.receivers, "snapshot_times": results.snapshot_times}
    arrays |= {f"fine_{name}": a for name, a in fine_view_of(results).items()}
    write_archive(folder / "mesh.npz", "mesh", {"simplex": simplex}, arrays)
    summary = {
        "format": "results",
        "format_version": version("results", is_elastic),
        **results.summary,
    }
    with replacing(folder / "summary.json") as partial:
        partial.write_text(json.dumps(summary, indent=2) + "\n")


@dataclass(frozen=True)
class _Snapshots(Sequence[Array]):
    """Snapshots that are read when they are asked for."""

    files: list[Path]
    components: int

    def __len__(self) -> int:
        return len(self.files)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return _Snapshots(self.files[index], self.components)
        if not self.files[index].is_file():
            raise InputError(f"the snapshot {self.files[index]} is missing")
        return read_first_array(self.files[index], self.components)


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
    require_version(summary, "results", path)
    return summary


def load_results(folder: str | Path) -> Results:
    """Read the results of `fe-efa run`. Not collective.

    Args:
        folder: The folder that the run wrote.

    Returns:
        All that it holds. Snapshots are read only when they are asked for.

    Example:
        After `fe-efa example paper-1d` and `fe-efa run paper-1d.toml --out paper-1d`:

        >>> results = fe.load_results("paper-1d")
        >>> results.summary["method"], results.times[-1].item()
        ('efa', 1.0)
    """
    return read_results(Path(folder), with_medium=True)


def read_results(folder: Path, with_medium: bool) -> Results:
    """`load_results`. Most pictures can do without the medium, which is its largest part."""
    summary = read_summary(folder)
    unread = () if with_medium else ("A", "density")
    header, arrays = read_archive(folder / "mesh.npz", "mesh", unread)
    arrays |= dict.fromkeys(unread, np.zeros(0))
    try:
        table = np.loadtxt(folder / "receivers.csv", delimiter=",", skiprows=1, ndmin=2)
        if len(table) != summary["steps"] + 1:
            raise ValueError("it is cut short")
    except (OSError, ValueError) as error:
        raise InputError(f"{folder / 'receivers.csv'} cannot be read: {error}") from None
    times = arrays["snapshot_times"]
    traces = table[:, 1:]
    components = 1
    if summary.get("form") == "elastic":
        components = arrays["points"].shape[1]
        traces = traces.reshape(len(table), len(arrays["receivers"]), components)
    nodal = WholeNodal(
        Layout(arrays["points"], arrays["elements"], arrays["reference"], header["simplex"]),
        _Snapshots([folder / snapshot_name(k) for k in range(len(times))], components),
        Effective(arrays["A"], arrays["density"]),
    )
    fine = {name.removeprefix("fine_"): a for name, a in arrays.items() if name.startswith("fine_")}
    return Results(summary, table[:, 0], arrays["receivers"], traces, times, nodal, fine)
