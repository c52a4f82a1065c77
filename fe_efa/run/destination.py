"""The folder that a run writes to: what it holds already, and what may be removed from it."""

import os
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Literal

from fe_efa.errors import InputError
from fe_efa.io.case import Case
from fe_efa.io.stored import read_summary
from fe_efa.run.checkpoints import require_unchanged

Mode = Literal["new", "resume", "overwrite"]

# All that a run may write; the summary is first, so that half-cleared results never look whole.
_PRODUCTS = (
    "summary.json", "receivers.csv", "solution.pvd", "mesh.npz", "effective.npz", "traces.sgy",
    "reconstruction.vtu", "snapshots/solution-*.vtu", "solution.png", "medium.png", "traces.png",
    "warped.png", "micro.png", "comparison.png", "animation.gif",
)  # fmt: skip


def inspect(
    case: Case, out: Path, mode: Mode, fingerprints: dict[str, str]
) -> Literal["nothing", "checkpoint", "finished"]:
    """What the folder `out` has to go on from, if the case may be run into it in that mode.

    Finished results count only if they have the same fingerprints.
    """
    _require_inputs_safe(case, out)
    _require_writable(out)
    unfinished = (out / "checkpoint.npz").exists()
    if mode == "resume" and unfinished:
        return "checkpoint"
    if mode == "resume" and (out / "summary.json").exists():
        then = read_summary(out).get("fingerprints", {})
        require_unchanged(then, fingerprints, out / "summary.json")
        return "finished"
    if mode != "overwrite" and unfinished:
        raise InputError(
            f"{out} already holds an unfinished run: continue it with --resume, or replace it with "
            "--overwrite"
        )
    if mode != "overwrite" and any(_products(out)):
        raise InputError(
            f"{out} already holds results: choose another --out, or replace it with --overwrite"
        )
    return "nothing"


def reads_own_field(case: Case, out: Path) -> bool:
    """Whether the effective field that the case reads is that of the folder `out`."""
    field = case.tables.upscaling.field
    own = (out.resolve(), (out / "effective.npz").resolve())
    return field is not None and Path(field).resolve() in own


def clear(case: Case, out: Path) -> None:
    """Remove the results from the folder `out`, but for a field that the case reads."""
    for path in list(_products(out)):
        if not (path.name == "effective.npz" and reads_own_field(case, out)):
            path.unlink()
    (out / "snapshots").mkdir(parents=True, exist_ok=True)


def _products(out: Path) -> Iterator[Path]:
    for pattern in _PRODUCTS:
        yield from out.glob(pattern)


def _require_inputs_safe(case: Case, out: Path) -> None:
    inputs = {Path(table.file).resolve() for table in case.tables.fields.values() if table.file}
    for path in _products(out):
        if path.resolve() in inputs:
            raise InputError(f"the results would replace the input {path}: choose another --out")


def _require_writable(out: Path) -> None:
    existing = next(parent for parent in (out, *out.absolute().parents) if os.path.lexists(parent))
    try:
        with tempfile.TemporaryFile(dir=existing):
            pass
    except OSError as error:
        raise InputError(
            f"the results cannot be written to {out}: {existing}: {error.strerror}"
        ) from None
