"""What the commands print on standard output."""

import itertools
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fe_efa.errors import format_point

if TYPE_CHECKING:
    from fe_efa.run.dry_run import DryRun


def describe_run(summary: dict[str, Any] | None, out: Path) -> str:
    """The lines that end a run into the folder `out`; `summary` is None if it was done before."""
    if summary is None:
        return f"this run had already finished, so nothing was written\nresults: {out}"
    seconds = sum(summary["seconds"].values())
    lines = []
    if summary["wave_error_estimate"] is not None:
        parts = ", ".join(f"{k} {size:.1e}" for k, size in summary["wave_error_parts"].items())
        lines.append(f"estimated error of the wave: {summary['wave_error_estimate']:.1e} ({parts})")
    if summary["echo"]:
        lines.append(f"not counted: open sides return about {summary['echo']:.1%} of a wave at 45°")
    if summary["chosen"]:
        lines.append(f"chosen: {_listed(summary['chosen'])}")
    shots = f"{len(summary['shots'])} shots, " if "shots" in summary else ""
    lines.append(
        f"{shots}{summary['unknowns']} unknowns, {summary['steps']} steps, "
        f"{summary['micro_solves']} micro solves, {seconds:.1f} s"
    )
    if summary["error_estimate"] is not None:
        lines.append(f"estimated error of the effective tensor: {summary['error_estimate']:.1e}")
    return "\n".join([*lines, f"results: {out}"])


def describe_dry_run(cost: "DryRun", ranks: int) -> str:
    """The table that `--dry-run` prints, for a run on so many ranks."""
    lines = [
        f"unknowns      {cost.unknowns}",
        f"steps         about {cost.steps}",
        f"micro solves  about {cost.micro_solves}",
        f"memory        about {cost.memory / 2**30:.2g} GiB",
        f"time          roughly {cost.seconds:.0f} s on {ranks} rank(s)",
        f"error         roughly {cost.error:.0e} of the wave, as far as it can be foreseen",
    ]
    if cost.shots:
        lines.insert(0, f"shots         {cost.shots}")
    if cost.routes:
        lines.append(f"route         {'; '.join(cost.routes)}")
    if cost.chosen:
        lines.append(f"chosen        {_listed(cost.chosen)}")
    return "\n".join(lines)


def describe_point(point: dict[str, Any]) -> str:
    """The entry of `upscale --json` for one point, in words."""
    error = f"{point['error_estimate']:.1e}"
    place = f"at {format_point(point['x'])}, with an estimated relative error of {error}:"
    if "bulk_modulus" in point:
        lines = [f"density {place}", *_matrix(point["mass_density"], digits=10)]
        lines.append(f"bulk modulus: {point['bulk_modulus']:.10g}")
    else:
        lines = _tensor_and_density(point, place)
    for speed, direction in zip(point.get("speeds", ()), point.get("directions", ())):
        lines.append(
            f"speed along {format_point(round(c, 3) + 0.0 for c in direction)}: {speed:.6g}"
        )
    for axis, (pressure, *shear) in point.get("axis_speeds", {}).items():
        others = ", ".join(f"{speed:.6g}" for speed in shear)
        lines.append(f"speeds along {axis}: pressure {pressure:.6g}, shear {others}")
    if "thomsen" in point:
        lines.append(f"Thomsen's parameters: {_listed(point['thomsen'])}")
    if "dispersion" in point:
        lines.append(f"dispersion: {_distinct_entries(point['dispersion'])}")
    chosen = _listed(point["parameters"])
    lines.append(f"parameters: {chosen or 'none, as the medium has no fine structure'}")
    return "\n".join(lines)


def _tensor_and_density(point: dict[str, Any], place: str) -> list[str]:
    key = "C" if "C" in point else "A"
    lines = [f"{key} {place}", *_matrix(point[key], digits=10)]
    if "standard_error" in point:
        lines += ["standard error:", *_matrix(point["standard_error"], digits=2)]
    for side, bound in zip(("lower", "upper"), point.get("bounds", ())):
        lines += [f"{side} bound:", *_matrix(bound, digits=10)]
    if "density" in point:
        lines.append(f"density: {point['density']:.10g}")
    return lines


def _matrix(rows: list[list[float]], digits: int) -> list[str]:
    return ["".join(f"{entry:18.{digits}g}" for entry in row) for row in rows]


def _distinct_entries(D: list[Any]) -> str:
    indices = itertools.combinations_with_replacement(range(len(D)), 4)
    return ", ".join(
        f"D{i + 1}{j + 1}{k + 1}{m + 1} = {D[i][j][k][m]:.5g}" for i, j, k, m in indices
    )


def _listed(parameters: dict[str, Any]) -> str:
    return ", ".join(f"{key} = {_short(value)}" for key, value in parameters.items())


def _short(value: object) -> str:
    if isinstance(value, dict):
        return f"({_listed(value)})"
    if isinstance(value, float):
        return f"{value:.4g}"
    return str(value)
