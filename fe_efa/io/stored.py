"""Results and effective fields on disk. The formats are described in docs/formats.md."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fe_efa.discrete import Layout
from fe_efa.errors import InputError
from fe_efa.io.atomic import VERSIONS, read_archive, replacing, require_version, write_archive
from fe_efa.io.writers.vtk import write_pvd
from fe_efa.results import Results
from fe_efa.support.arrays import Array
from fe_efa.upscaling.field import EffectiveField
from fe_efa.upscaling.sampling.polynomials import Basis

if TYPE_CHECKING:
    from mpi4py import MPI

_FIELD_ARRAYS = (
    "points",
    "A",
    "density",
    "error_estimate",
    "standard_error",
    "_labels",
    "_witness",
)
_PATCH_ARRAYS = ("centre", "half_width", "exponents")


def snapshot_name(index: int) -> str:
    """The file of a snapshot, relative to the results folder."""
    return f"snapshots/solution-{index:05d}.vtu"


def save_field(
    field: EffectiveField | Mapping[str, EffectiveField],
    path: str | Path,
    comm: "MPI.Comm | None" = None,
) -> None:
    """Write an effective field, or one for each group, as a .npz file. Collective."""
    from mpi4py import MPI

    from fe_efa.support.ranks import on_root

    groups, arrays = [], dict[str, Array]()
    for k, (group, f) in enumerate(
        ({"default": field} if isinstance(field, EffectiveField) else field).items()
    ):
        notes = {
            "parameters": f.parameters,
            "micro_solves": f.micro_solves,
            "divergence": f.divergence,
        }
        groups.append({"group": group, "axes": f._axes, "patches": len(f._patches), **notes})
        arrays |= {
            f"{k}/{name.lstrip('_')}": a
            for name in _FIELD_ARRAYS
            if (a := getattr(f, name)) is not None
        }
        for n, (basis, coefficients) in enumerate(f._patches):
            arrays |= {f"{k}/{n}/{name}": getattr(basis, name) for name in _PATCH_ARRAYS}
            arrays[f"{k}/{n}/coefficients"] = coefficients
    on_root(
        comm or MPI.COMM_WORLD,
        lambda: write_archive(Path(path), "field", {"groups": groups}, arrays),
    )


def load_field(path: str | Path) -> EffectiveField | dict[str, EffectiveField]:
    """Read what `save_field` wrote, or the effective field in a results folder. Not collective."""
    file = Path(path) / "effective.npz" if Path(path).is_dir() else Path(path)
    (header, arrays), fields = read_archive(file, "field"), {}
    for k, entry in enumerate(header["groups"]):
        patches = [
            (
                Basis(*(arrays[f"{k}/{n}/{name}"] for name in _PATCH_ARRAYS)),
                arrays[f"{k}/{n}/coefficients"],
            )
            for n in range(entry["patches"])
        ]
        given: dict[str, Any] = {
            name: arrays.get(f"{k}/{name.lstrip('_')}") for name in _FIELD_ARRAYS
        }
        given |= {name: entry[name] for name in ("parameters", "micro_solves")}
        given["form"] = "divergence" if entry["divergence"] else "nondivergence"
        fields[entry["group"]] = EffectiveField(
            **given, _axes=tuple(entry["axes"]), _patches=patches
        )
    return fields["default"] if list(fields) == ["default"] else fields


def write_results(folder: Path, results: Results) -> None:
    """Write all but the snapshots. The summary comes last: its presence marks a finished run."""
    layout = results._layout
    assert layout is not None
    with replacing(folder / "receivers.csv") as partial, partial.open("w") as file:
        file.write(",".join(["t", *(f"r{k}" for k in range(len(results.receivers)))]) + "\n")
        for t, row in zip(results.times.tolist(), results.traces):
            file.write(",".join(map(repr, [t, *row.tolist()])) + "\n")
    write_pvd(
        folder / "solution.pvd", {snapshot_name(k): t for k, t in enumerate(results.snapshot_times)}
    )
    arrays = {"points": layout.points, "elements": layout.elements, "reference": layout.reference}
    arrays |= {
        name: getattr(results, name) for name in ("A", "density", "receivers", "snapshot_times")
    }
    arrays |= {f"fine_{name}": a for name, a in results._fine.items()}
    write_archive(folder / "mesh.npz", "mesh", {"simplex": layout.simplex}, arrays)
    summary = {"format": "results", "format_version": VERSIONS["results"], **results.summary}
    with replacing(folder / "summary.json") as partial:
        partial.write_text(json.dumps(summary, indent=2) + "\n")


@dataclass(frozen=True)
class _Snapshots(Sequence[Array]):
    """Snapshots that are read when they are asked for."""

    files: list[Path]

    def __len__(self) -> int:
        return len(self.files)

    def __getitem__(self, index: Any) -> Any:
        import pyvista

        if isinstance(index, slice):
            return _Snapshots(self.files[index])
        if not self.files[index].is_file():
            raise InputError(f"the snapshot {self.files[index]} is missing")
        return np.array(pyvista.read(self.files[index]).point_data["u"])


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
    """Read the folder that `fe-efa run` wrote. Not collective."""
    folder = Path(folder)
    summary, (header, arrays) = read_summary(folder), read_archive(folder / "mesh.npz", "mesh")
    try:
        table = np.loadtxt(folder / "receivers.csv", delimiter=",", skiprows=1, ndmin=2)
        if len(table) != summary["steps"] + 1:
            raise ValueError("it is cut short")
    except (OSError, ValueError) as error:
        raise InputError(f"{folder / 'receivers.csv'} cannot be read: {error}") from None
    times = arrays["snapshot_times"]
    return Results(
        summary,
        table[:, 0],
        arrays["receivers"],
        table[:, 1:],
        times,
        _Snapshots([folder / snapshot_name(k) for k in range(len(times))]),
        arrays["A"],
        arrays["density"],
        Layout(arrays["points"], arrays["elements"], arrays["reference"], header["simplex"]),
        {name.removeprefix("fine_"): a for name, a in arrays.items() if name.startswith("fine_")},
    )
