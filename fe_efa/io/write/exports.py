"""Results for other programs: traces as SEG-Y, and the medium on a regular grid."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fe_efa.equations.elastic import christoffel, voigt_stiffness
from fe_efa.errors import InputError, require_choice, require_positive, warn
from fe_efa.io.write.archives import replacing
from fe_efa.io.write.segy import Gather, write_gathers, write_segy_model
from fe_efa.io.write.stored_fields import load_field
from fe_efa.io.write.stored_results import as_results
from fe_efa.model.media.effective import Effective
from fe_efa.numerics.resampling import without_overshoot
from fe_efa.results.records import Results, Survey, layout_of, scene_of
from fe_efa.support import limits
from fe_efa.support.arrays import AXES, Array
from fe_efa.upscaling.field import EffectiveField, Fields

_SEGY = (".sgy", ".segy")
_ANISOTROPIC = 0.01  # the relative difference of speeds along the axes that gets a warning


@dataclass(frozen=True)
class _Gathers(Sequence[Gather]):
    """The shots as a sequence of gathers, each of which is read only when it is asked for."""

    shots: Sequence[Results]

    def __len__(self) -> int:
        return len(self.shots)

    def __getitem__(self, number: Any) -> Any:
        shot = self.shots[number]
        sources = scene_of(shot)["sources"]
        return Gather(shot.traces, shot.receivers, np.array(sources[0]) if sources else None)


def write_segy(subject: Results | Survey | str | Path, path: str | Path) -> None:
    """Write traces as one SEG-Y file, with their places in the headers. Under MPI, on rank 0.

    Args:
        subject: A `Solution`, `Results` or a `Survey`, or the folder of a run.
        path: The file. Each shot is a field record; the problem's `depth` says what points down.

    Example:
        >>> problem = fe.WaveProblem(fe.Box([[0, 900]]), fe.Medium(1500**2), 0.5, receivers=[500])
        >>> shots = [fe.PointSource([x], frequency=10) for x in (100, 200, 300)]
        >>> fe.write_segy(fe.solve_survey(problem, shots), "survey.sgy")
        >>> import segyio
        >>> with segyio.open("survey.sgy", ignore_geometry=True) as file:
        ...     [header[segyio.su.offset] for header in file.header]
        [400, 300, 200]
    """
    found = as_results(subject)
    shots = found.shots if isinstance(found, Survey) else [found]
    first = shots[0]
    if not len(first.receivers):
        raise InputError("the run has no receivers, so there are no traces to write")
    write_gathers(Path(path), first.times, _Gathers(shots), scene_of(found)["depth"])


def export(
    subject: Results | Survey | str | Path,
    path: str | Path,
    spacing: float | Sequence[float],
    quantity: str | None = None,
) -> None:
    """Write the medium that a run's macro solver used on a regular grid. Under MPI, on rank 0.

    The grid begins at the domain's lower corner. It holds "speed", or in an elastic medium "vp" and
    "vs", along the axis of depth or else the last axis. It also holds "density", and "A" or "C".

    Args:
        subject: A `Solution`, `Results` or a `Survey`, or the folder of a run.
        path: A .npz or .vti file, which gets all quantities, or a SEG-Y file, which gets one.
        spacing: The spacing of the grid: one number, or one for each axis.
        quantity: For SEG-Y: "speed", "vp", "vs" or "density"; by default the first that there is.

    Example:
        >>> medium = fe.Medium("5 + 4*sin(2*pi*x/eps)", epsilon=1e-5)
        >>> fe.export(fe.solve(fe.WaveProblem(fe.Box([[0, 1]], 4), medium, 0.1)), "m.npz", 0.5)
        >>> with np.load("m.npz") as grid:
        ...     grid["x"], (grid["speed"] ** 2).round(2)
        (array([0. , 0.5, 1. ]), array([3., 3., 3.]))
    """
    path = Path(path)
    suffix = path.suffix.lower()
    require_choice(f"the ending of {path.name}", suffix, (".npz", ".vti", *_SEGY))
    if quantity and suffix not in _SEGY:
        raise InputError(f"a quantity is chosen only for SEG-Y: {path.name} gets all of them")
    found = as_results(subject)
    results = found[0] if isinstance(found, Survey) else found
    if not len(results.points):
        raise InputError("only rank 0 has the medium of a run")
    axes = _axes(results, spacing)
    down = AXES.index(scene_of(results)["depth"] or AXES[len(axes) - 1])
    nodal = _nodal_medium(results, _field_of(subject), path).packed()
    medium = Effective.unpacked(without_overshoot(layout_of(results), nodal, axes))
    arrays = _quantities(medium, results.summary.get("form"), down, len(axes))
    if suffix == ".npz":
        with replacing(path) as partial, partial.open("wb") as file:
            named: dict[str, Any] = dict(zip(AXES, axes)) | arrays
            np.savez(file, **named)
    elif suffix == ".vti":
        _write_vti(path, axes, arrays)
    else:
        scalars = [name for name, values in arrays.items() if values.ndim == len(axes)]
        require_choice("the quantity", quantity or scalars[0], scalars)
        if quantity != "density":
            _warn_of_anisotropy(results, path, down)
        _write_model(path, axes, arrays[quantity or scalars[0]], down)


def _field_of(subject: Results | Survey | str | Path) -> Fields | None:
    if isinstance(subject, str | Path):
        return load_field(subject) if (Path(subject) / "effective.npz").exists() else None
    return getattr(subject, "field", None)


def _nodal_medium(results: Results, field: Fields | None, path: Path) -> Effective:
    """The medium at the nodes, for export to `path`.

    Cells that an interface cuts have fitted values, which may ring. A band-limited field is smooth
    there and is used instead; with any other field a warning is issued.
    """
    count = results.summary.get("fitted_cells")
    if count and isinstance(field, EffectiveField) and field.max_frequency:
        smooth = field.at(np.clip(results.points, *np.transpose(scene_of(results)["bounds"])))
        return Effective(smooth.A, smooth.density)
    if count:
        warn(
            f"{count} cells hold an interface or a thin bed. Their values are fitted to the wave, "
            f"and in {path.name} they may ring beyond those of the medium"
        )
    return Effective(results.A, results.density)


def _axes(results: Results, spacing: float | Sequence[float]) -> list[Array]:
    """The axes of a grid with the given spacing over the domain of the results."""
    points = results.points
    whole = np.column_stack([points.min(axis=0), points.max(axis=0)])
    bounds = np.array(scene_of(results).get("bounds", whole))
    if np.size(spacing) not in (1, len(bounds)):
        raise InputError(f"the spacing needs one number or {len(bounds)}, one for each axis")
    steps = np.broadcast_to(spacing, len(bounds)).tolist()
    for axis, step, extent in zip(AXES, steps, np.ptp(bounds, axis=1)):
        require_positive("the spacing", step)
        if step > extent:
            raise InputError(f"the spacing {step:g} exceeds the domain's {extent:g} along {axis}")
    counts = np.floor(np.ptp(bounds, axis=1) / steps * (1 + 1e-12)) + 1
    size = 32.0 * math.prod(counts) * (results.A[0].size + 3)
    limits.require_memory(size, f"a grid of {math.prod(counts):.3g} points", "use a wider spacing")
    return [low + step * np.arange(n) for (low, _), step, n in zip(bounds, steps, counts)]


def _quantities(medium: Effective, form: str | None, axis: int, dim: int) -> dict[str, Array]:
    """The arrays to export for a medium of the given form, by name, with speeds along `axis`."""
    A = medium.tensor
    density = medium.density
    if form == "elastic":
        squares = np.linalg.eigvalsh(christoffel(np.nan_to_num(A), np.eye(dim)[axis]))
        vs, vp = (np.sqrt(squares[..., k] / density) for k in (0, -1))
        return {"vp": vp, "vs": vs, "density": density, "C": voigt_stiffness(A, is_elastic=True)}
    speed = np.sqrt(A[..., axis, axis] / density)
    if form == "acoustic":
        return {
            "speed": speed,
            "density": 1 / A[..., axis, axis],
            "bulk_modulus": 1 / density,
            "A": A,
        }
    return {"speed": speed, "density": density, "A": A}


def _warn_of_anisotropy(results: Results, path: Path, axis: int) -> None:
    dim = results.points.shape[1]
    squares = np.einsum("nii->ni", results.A[:, :dim, :dim])
    share = np.sqrt(squares.max(axis=1) / squares.min(axis=1)).max() - 1
    if share > _ANISOTROPIC:
        warn(
            f"{path.name} holds the speed along {AXES[axis]} alone, from which others differ by up "
            f"to {share:.0%}: a .npz or .vti file gets the whole tensor"
        )


def _write_vti(path: Path, axes: list[Array], arrays: dict[str, Array]) -> None:
    import pyvista

    flat = 3 - len(axes)
    image = pyvista.ImageData(
        dimensions=[*map(len, axes), *[1] * flat],
        spacing=[*(x[1] - x[0] for x in axes), *[1.0] * flat],
        origin=[*(x[0] for x in axes), *[0.0] * flat],
    )
    backwards = range(len(axes))[::-1]
    for name, values in arrays.items():
        rows = np.moveaxis(values, range(len(axes)), backwards).reshape(image.n_points, -1)
        image.point_data[name] = rows[:, 0] if values.ndim == len(axes) else rows
    with replacing(path) as partial:
        image.save(partial)


def _write_model(path: Path, axes: list[Array], values: Array, down: int) -> None:
    if len(axes) == 1:
        raise InputError("a model in SEG-Y needs a 2D or 3D domain: write a .npz file")
    if np.isnan(values).any():
        warn(f"the mesh does not fill the grid, and {path.name} has zeros outside it")
    in_order = [*axes[:down], *axes[down + 1 :], axes[down]]
    write_segy_model(path, np.moveaxis(np.nan_to_num(values), down, -1), in_order)
