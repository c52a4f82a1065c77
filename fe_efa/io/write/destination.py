"""The folder that a run writes to: what it holds already, and what may be removed from it."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Literal

from fe_efa.errors import InputError
from fe_efa.io.read.case import Case
from fe_efa.io.write.stored_results import read_summary

Mode = Literal["new", "resume", "overwrite"]

# All files that a run may write. The summary is first, so that half-cleared results never look
# whole.
_OF_A_RUN = (
    "summary.json", "receivers.csv", "solution.pvd", "mesh.npz", "effective.npz", "traces.sgy",
    "reconstruction.vtu", "peak.vtu", "rms.vtu", "snapshots/solution-*.vtu", "solution.png",
    "medium.png", "traces.png", "warped.png", "parts.png", "maps.png", "micro.png",
    "comparison.png", "animation.gif",
)  # fmt: skip
_SHOTS = "shots/[0-9][0-9][0-9][0-9]*"
_PRODUCTS = (*_OF_A_RUN, *(f"{_SHOTS}/{pattern}" for pattern in _OF_A_RUN))
_NEW = "unfinished-results"  # where a run writes while the folder has older results


def inspect(
    case: Case, out: Path, mode: Mode, fingerprints: dict[str, str]
) -> Literal["nothing", "checkpoint", "finished"]:
    """What the folder `out` holds to continue from; raises if `mode` forbids a run into it.

    Finished results are accepted only if their fingerprints (hashes of the case) are the same.
    """
    _require_inputs_safe(case, out)
    _tidy(out)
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
    """Whether the case reads its effective field from its own results folder `out`."""
    field = case.tables.upscaling.field
    own = (out.resolve(), (out / "effective.npz").resolve())
    return field is not None and Path(field).resolve() in own


def workplace(out: Path, has_begun: bool) -> Path:
    """The folder to write to: `out`, or a subfolder as long as `out` holds older results.

    A run whose time loop `has_begun` keeps the folder that it was using.
    """
    if (out / _NEW / "snapshots").is_dir() or ((out / "summary.json").exists() and not has_begun):
        return out / _NEW
    return out


def clear(case: Case, folder: Path) -> None:
    """Remove the results from the folder, except an effective field that the case reads."""
    for path in list(_products(folder)):
        if not (path.name == "effective.npz" and reads_own_field(case, folder)):
            path.unlink()
    (folder / "snapshots").mkdir(parents=True, exist_ok=True)


def conclude(case: Case, out: Path) -> None:
    """Replace any older results by the finished ones, and remove the checkpoint.

    If this is interrupted before the checkpoint is removed, resuming repeats it. If it is
    interrupted later, the next run completes it.
    """
    if (out / _NEW / "summary.json").exists():
        clear(case, out)
    (out / "checkpoint.npz").unlink()
    _tidy(out)
    _prune(out)


def _tidy(out: Path) -> None:
    """Move a finished run's results from the subfolder into `out`; drop an abandoned run's."""
    new = out / _NEW
    if not new.is_dir() or (out / "checkpoint.npz").exists():
        return
    if (new / "summary.json").exists():
        for path in reversed(list(_products(new))):
            target = out / path.relative_to(new)
            target.parent.mkdir(parents=True, exist_ok=True)
            path.replace(target)
    for path in [*_products(new), *new.rglob(".partial-*")]:
        path.unlink()
    _prune(new)
    with suppress(OSError):  # someone has put other files there
        new.rmdir()


def _prune(folder: Path) -> None:
    """Remove the empty folders of shots and snapshots in a results folder."""
    for pattern in (f"{_SHOTS}/snapshots", _SHOTS, "shots", "snapshots"):
        for path in list(folder.glob(pattern)):
            with suppress(OSError):
                path.rmdir()


def _products(out: Path) -> Iterator[Path]:
    """The files in `out` that a run may have written."""
    for pattern in _PRODUCTS:
        yield from out.glob(pattern)


def _require_inputs_safe(case: Case, out: Path) -> None:
    inputs = {path.resolve() for path in case.files} - {(out / "effective.npz").resolve()}
    for path in _products(out):
        if path.resolve() in inputs:
            raise InputError(f"the results would replace the input {path}: choose another --out")


def require_unchanged(then: dict[str, str], now: dict[str, str], path: Path) -> None:
    """Raise if the hashes of the case `now` differ from those stored `then` in the file `path`."""
    if changed := [name for name in {**then, **now} if then.get(name) != now.get(name)]:
        raise InputError(
            f"cannot resume: {' and '.join(changed)} changed since {path} was written. "
            "Undo the change, or start again with --overwrite or another --out"
        )
