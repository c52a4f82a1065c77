"""Pictures of an effective medium: its speeds from place to place, and by direction."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fe_efa.equations.elastic import christoffel, voigt_stiffness
from fe_efa.model.media.effective import Effective
from fe_efa.numerics.mesh_layout import Layout, grid_layout
from fe_efa.plot.panel import Overlay, Panel, spanning
from fe_efa.plot.sheet import draw_sheet
from fe_efa.results.records import Results, fine_view_of, layout_of
from fe_efa.support.arrays import AXES, Array, grid_of
from fe_efa.upscaling.field import EffectiveField

_CENTRED = {"ha": "center", "va": "center", "multialignment": "left"}
_CONSTANT = 5e-3  # speeds that vary from place to place by a smaller fraction count as constant
_ISOTROPIC = 0.02  # speeds that vary with direction by a smaller fraction count as isotropic


@dataclass(frozen=True)
class DrawnMedium:
    """A medium to draw: its values at some points, which may be the nodes of a mesh."""

    name: str
    form: str | None
    points: Array
    values: Effective
    layout: Layout | None
    overlay: Overlay = field(default_factory=Overlay)
    fine: Mapping[str, Array] = field(default_factory=dict)

    @classmethod
    def of_run(cls, run: Results, overlay: Overlay) -> "DrawnMedium":
        """The medium that the run's macro solver used, with an overlay of the experiment."""
        name = "Sampled medium" if run.summary["method"] == "dns" else "Effective medium"
        values = Effective(run.A, run.density)
        form = run.summary.get("form")
        return cls(name, form, run.points, values, layout_of(run), overlay, fine_view_of(run))

    @classmethod
    def of_fields(cls, fields: Sequence[EffectiveField]) -> "DrawnMedium":
        """The medium of several effective fields together, with a mesh if they form a grid."""
        points = np.concatenate([each.points for each in fields])
        values = Effective.concatenate([Effective(each.A, each.density) for each in fields])
        grid = grid_of(points)
        if not grid or min(grid[1].shape) < 2:
            return cls("Effective medium", fields[0].form, points, values, None)
        axes, numbers = grid
        layout = grid_layout(axes)
        return cls(
            "Effective medium", fields[0].form, layout.points, values[numbers.ravel()], layout
        )

    @property
    def dim(self) -> int:
        """The dimension of space."""
        return self.points.shape[1]

    @property
    def plane(self) -> list[int]:
        """The indices of the horizontal and the vertical axis in pictures of the medium."""
        if self.overlay.depth == "z":
            return [0, 2]
        return (
            [1, 0][: self.dim] if self.overlay.depth == "x" and self.dim > 1 else [0, 1][: self.dim]
        )

    def speeds(self, values: Effective, directions: Array) -> dict[str, Array]:
        """The speeds of plane waves along the unit vectors `directions`, by the name of the mode.

        The values and the directions broadcast against each other.
        """
        if self.form != "elastic":
            squares = np.einsum("...i,...ij,...j->...", directions, values.tensor, directions)
            return {"speed": np.sqrt(squares / values.density)}
        modes = np.linalg.eigvalsh(christoffel(values.tensor, directions))
        names = ["vs", "vp"] if self.dim == 2 else ["vs", "faster vs", "vp"]
        return {name: np.sqrt(modes[..., k] / values.density) for k, name in enumerate(names)}


def draw_medium(medium: DrawnMedium, path: Path | None) -> None:
    """Draw the fine medium, and maps of the effective speeds if these vary.

    A constant or anisotropic medium also gets its tensor in numbers, and its speeds by direction.
    """
    maps = _maps(medium)
    is_constant = all(np.ptp(values) <= _CONSTANT * values.max() for values in maps.values())
    fine = _fine_panel(medium)
    limits = {name: spanning(values) for name, values in maps.items()}
    if "vp" not in "".join(maps):
        limits = dict.fromkeys(maps, spanning(*maps.values()))
    parts: list[Panel | Callable[[Any], None]] = [fine] if fine else []
    for name, values in {} if is_constant else maps.items():
        if medium.layout:
            parts.append(
                Panel(medium.name, name, medium.layout, values, limits[name], medium.overlay)
            )
        else:
            parts.append(partial(_scatter, medium, name, values))
    middle = int(np.linalg.norm(medium.points - medium.points.mean(axis=0), axis=1).argmin())
    if is_constant or _is_anisotropic(medium, middle):
        place = "" if is_constant else f" at {_place(medium, medium.points[middle])}"
        parts.append(partial(_paint_tensor, medium, medium.values[middle], f"{medium.name}{place}"))
    draw_sheet(parts, path)


def _maps(medium: DrawnMedium) -> dict[str, Array]:
    """The speeds along the picture's axes, by label; one map serves axes whose speeds agree."""
    along = {AXES[k]: medium.speeds(medium.values, np.eye(medium.dim)[k]) for k in medium.plane}
    maps: dict[str, Array] = {}
    for name in ("vp", "vs") if medium.form == "elastic" else ("speed",):
        found = {f"{name} along {axis}": speeds[name] for axis, speeds in along.items()}
        first, *others = found.values()
        if all(np.allclose(each, first, rtol=_ISOTROPIC, atol=0) for each in others):
            found = {name: first}
        maps |= found
    return maps


def _directions(medium: DrawnMedium) -> tuple[Array, Array]:
    angles = np.linspace(0, 2 * np.pi, 361)
    directions = np.zeros((len(angles), medium.dim))
    directions[:, medium.plane] = np.column_stack([np.cos(angles), np.sin(angles)])
    return angles, directions


def _is_anisotropic(medium: DrawnMedium, index: int) -> bool:
    if medium.dim == 1:
        return False
    speeds = medium.speeds(medium.values[index], _directions(medium)[1])
    return any(np.ptp(each) > _ISOTROPIC * each.max() for each in speeds.values())


def _fine_panel(medium: DrawnMedium) -> Panel | None:
    """A panel of the fine medium, if it is stored and varies. Older results have only A11."""
    label = "speed" if medium.form != "elastic" else "vp"
    values = medium.fine.get("speeds")
    if values is None:
        label = "A11"
        values = medium.fine.get("values")
    if values is None or np.ptp(values) == 0:
        return None
    bounds = medium.fine["bounds"]
    title = "Fine medium across z" if medium.dim == 3 else "Fine medium"
    if np.ptp(bounds[0]) < 0.5 * np.ptp(medium.points[:, 0]):
        title += f" around {_place(medium, bounds.mean(axis=1))}"
        bounds = bounds - bounds.mean(axis=1, keepdims=True)
    axes = [np.linspace(low, high, 2 * n + 1)[1::2] for (low, high), n in zip(bounds, values.shape)]
    overlay = Overlay(depth=medium.overlay.depth)
    return Panel(title, label, grid_layout(axes), values.ravel(), spanning(values), overlay)


def _scatter(medium: DrawnMedium, name: str, values: Array, part: Any) -> None:
    ax = part.subplots()
    x = medium.points[:, medium.plane].T
    if medium.dim == 1:
        ax.plot(x[0], values, "o")
        ax.set(title=medium.name, xlabel="x", ylabel=name)
        return
    low, high = spanning(values)
    size = np.clip(4e4 / len(values), 2, 60)
    dots = ax.scatter(*x, c=values, s=size, vmin=low, vmax=high, linewidths=0)
    ax.set(title=medium.name, xlabel="x", ylabel="y")
    part.colorbar(dots, label=name)


def _paint_tensor(medium: DrawnMedium, values: Effective, title: str, part: Any) -> None:
    """Paint the values as numbers, beside a polar plot of the plane-wave speeds."""
    from matplotlib.ticker import MaxNLocator

    words = part.add_axes([0, 0, 1 if medium.dim == 1 else 0.55, 0.88])
    words.axis("off")
    words.set_title(title)
    size = 8 if len(values.tensor) > 3 else 10
    words.text(0.5, 0.5, _as_text(medium, values), family="monospace", fontsize=size, **_CENTRED)
    if medium.dim == 1:
        return
    ax = part.add_axes([0.58, 0.1, 0.36, 0.7], projection="polar")
    angles, directions = _directions(medium)
    speeds = medium.speeds(values, directions)
    for name, radii in reversed(speeds.items()):
        ax.plot(angles, radii, label=name)
    across, up = (AXES[k] for k in medium.plane)
    ax.set_theta_direction(-1 if medium.overlay.depth == up else 1)
    ax.set_thetagrids([0, 90, 180, 270], [across, up, f"−{across}", f"−{up}"])
    fastest = max(radii.max() for radii in speeds.values())
    rings = MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(0, 1.02 * fastest)
    ax.set_rgrids(rings[1:], angle=45, fontsize=8)
    ax.set_ylim(0, rings[-1])
    ax.legend(
        title="by direction",
        fontsize=8,
        title_fontsize=8,
        loc="upper right",
        bbox_to_anchor=(0.1, 1.12),
    )


def _as_text(medium: DrawnMedium, values: Effective) -> str:
    """The tensor, the density and the speeds along the axes, as a block of text."""
    name = "A"
    matrix = values.tensor
    last = f"density {values.density:.5g}"
    if medium.form == "elastic":
        name = "C"
        matrix = voigt_stiffness(matrix, is_elastic=True)
    if medium.form == "acoustic":
        name = "density"
        matrix = np.linalg.inv(matrix)
        last = f"bulk modulus {1 / values.density:.5g}"
    matrix = np.where(np.abs(matrix) < 1e-4 * np.abs(matrix).max(), 0.0, matrix)
    digits = 3 if len(matrix) > 3 else 4
    lines = [name, *("".join(f"{entry:{digits + 7}.{digits}g}" for entry in row) for row in matrix)]
    if medium.form != "nondivergence":
        lines += ["", last]
    lines.append("")
    for axis, unit in zip(AXES, np.eye(medium.dim)):
        speeds = medium.speeds(values, unit)
        lines.append(f"speed along {axis}: {_listed(list(speeds.values())[::-1], 5)}")
    return "\n".join(lines)


def _place(medium: DrawnMedium, point: Array) -> str:
    is_zero = np.abs(point) < 1e-9 * np.abs(medium.points).max()
    return f"({_listed(np.where(is_zero, 0.0, point), 3)})"


def _listed(numbers: Any, digits: int) -> str:
    return ", ".join(f"{float(number):.{digits}g}" for number in numbers)
