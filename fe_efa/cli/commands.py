"""The commands: parse, call, print. Nothing heavy is imported before a command needs it."""

import json
import os
import sys
from contextlib import ExitStack
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, NoReturn

from cyclopts import App, CycloptsError, Parameter

from fe_efa import __version__
from fe_efa.cli.console import session
from fe_efa.cli.pictures import MODULES, Drawer, draw_in_child
from fe_efa.cli.reports import describe_dry_run, describe_point, describe_run
from fe_efa.errors import InputError, SimulationError, suggestion

if TYPE_CHECKING:
    from fe_efa.io.read.case import Case
    from fe_efa.io.write.destination import Mode

app = App(
    name="fe-efa",
    help="Simulate waves in media whose fine structure is too small to mesh.",
    version=__version__,
    default_parameter=Parameter(negative=()),
)
Backend = Literal["fe", "fd", "dolfinx"]
View = Literal["solution", "parts", "warped", "maps", "medium", "traces", "micro", "animation"]


@app.command
def run(
    case: Path,
    /,
    *,
    out: Path | None = None,
    method: Literal["efa", "dns", "homogenized"] = "efa",
    backend: Backend = "fe",
    resume: bool = False,
    overwrite: bool = False,
    dry_run: bool = False,
) -> None:
    """Solve a case and write its results to a folder.

    Args:
        case: The case file.
        out: The folder for the results.
        method: Micro simulations, a resolved run, or cell problems.
        backend: Compiled finite elements, the paper's finite differences, or plain DOLFINx.
        resume: Continue from the folder's checkpoint, if there is one.
        overwrite: Replace results that are in the folder.
        dry_run: Check the case and tell what it would cost.
    """
    if dry_run:
        _dry_run(case, method, backend)
        return
    with ExitStack() as children:
        with session(case) as (comm, reporter):
            loaded = _read(case, comm)
            if out is None:
                raise InputError("--out DIR is missing")
            mode = _mode(resume, overwrite)
            drawer = None
            if comm.rank == 0 and loaded.tables.output.picture:
                drawer = children.enter_context(Drawer(MODULES))
            from fe_efa.run.folder.run_case import run_case

            summary = run_case(
                loaded, out, method, backend, mode, comm, reporter.progress, reporter.warnings
            )
        if comm.rank == 0:
            print(describe_run(summary, out), flush=True)
        view = "solution"
        if loaded.shots:
            view = "traces" if len(loaded.problem.receivers) else "medium"
        if drawer and (summary or not (out / f"{view}.png").exists()):
            _draw(drawer, out, view)


def _read(path: Path, comm: Any) -> "Case":
    from fe_efa.io.read.case import read_case
    from fe_efa.parallel.ranks import collective_errors

    with collective_errors(comm):
        return read_case(path)


def _dry_run(case: Path, method: str, backend: str) -> None:
    with session(case) as (comm, _):
        from fe_efa.run.dry_run import dry_run

        cost = dry_run(_read(case, comm), method, backend, comm)
    if comm.rank == 0:
        print(describe_dry_run(cost, comm.size))


def _mode(resume: bool, overwrite: bool) -> "Mode":
    if resume and overwrite:
        raise InputError("give --resume or --overwrite, not both")
    if resume:
        return "resume"
    if overwrite:
        return "overwrite"
    return "new"


def _draw(drawer: Drawer, out: Path, view: str) -> None:
    """Draw the run's picture. The results are complete by now, so a failure is only reported."""
    try:
        path = drawer.draw(out, [view])
    except (InputError, SimulationError) as error:
        print(f"no picture: {error}. Draw it elsewhere with: fe-efa plot {out}", file=sys.stderr)
    else:
        print(f"picture: {path}", end="")


@app.command
def upscale(
    case: Path,
    /,
    *,
    at: Annotated[list[str], Parameter(allow_leading_hyphen=True, json_list=False)],
    method: Literal["efa", "homogenized"] = "efa",
    backend: Backend = "fe",
    as_json: Annotated[bool, Parameter(name="--json")] = False,
) -> None:
    """Print the effective tensor of a case's medium at some points.

    Args:
        case: The case file; it needs only the tables domain and medium.
        at: A point, such as 0.3,0.4. Repeat it for more.
        method: Micro simulations, or cell problems.
        backend: Compiled finite elements, the paper's finite differences, or plain DOLFINx.
        as_json: Print JSON.
    """
    with session(case) as (comm, reporter):
        from fe_efa.run.points import upscale_case

        points = upscale_case(_read(case, comm), at, method, backend, comm, reporter.progress)
    if comm.rank != 0:
        return
    if as_json:
        print(json.dumps({"points": points}))
    else:
        print("\n".join(map(describe_point, points)))


@app.command
def plot(
    folder: Path,
    /,
    *,
    view: list[View] | None = None,
    compare: Path | None = None,
    show: bool = False,
) -> None:
    """Draw pictures of a finished run into its folder.

    Args:
        folder: The folder with the results.
        view: What to draw; repeat it for more. By default solution, medium, traces and maps.
        compare: Another run, to draw beside this one with their difference.
        show: Open a window instead of writing files.
    """
    with session() as (comm, _):
        from fe_efa.parallel.ranks import on_root

        paths = on_root(comm, lambda: draw_in_child(folder, list(view or []), compare, show))
    if comm.rank == 0:
        print(paths, end="")


@app.command
def export(
    folder: Path,
    file: Path,
    /,
    *,
    spacing: str,
    quantity: Literal["speed", "vp", "vs", "density"] | None = None,
) -> None:
    """Write the effective medium of a finished run on a regular grid.

    Args:
        folder: The folder with the results.
        file: What to write: .npz, .vti, or SEG-Y as .sgy or .segy.
        spacing: The grid spacing: one number, or one for each axis, such as 10,5.
        quantity: What a SEG-Y file holds; by default the speed, or vp.
    """
    with session() as (comm, _):
        from fe_efa.io.write.exports import export
        from fe_efa.parallel.ranks import on_root

        try:
            steps = [float(part) for part in spacing.split(",")]
        except ValueError:
            raise InputError(f"--spacing {spacing} must be numbers with commas between") from None
        on_root(comm, lambda: export(folder, file, steps, quantity))
    if comm.rank == 0:
        print(file)


@app.command
def example(name: str | None = None, /) -> None:
    """List the bundled cases, or write one of them here as NAME.toml.

    Args:
        name: The case to write.
    """
    if not _is_first_rank():
        return
    cases = _examples()
    if name is None:
        for key, text in cases.items():
            print(f"{key:16}{text.splitlines()[0].lstrip('# ')}")
        return
    name = name.removesuffix(".toml")
    if name not in cases:
        _refuse(f"there is no example '{name}'; {suggestion(name, cases)}")
    path = Path(f"{name}.toml")
    try:
        if path.exists() and path.read_bytes() != cases[name].encode():
            _refuse(f"{path} exists and differs from the example: move it away first")
        path.write_bytes(cases[name].encode())
    except OSError as error:
        _refuse(f"{path} cannot be written: {error.strerror}")
    print(f"wrote {path}; run it with: fe-efa run {path} --out results/{name}")


def _examples() -> dict[str, str]:
    """The texts of the bundled cases, by name."""
    files = sorted((resources.files("fe_efa") / "examples").iterdir(), key=lambda file: file.name)
    cases = [file for file in files if file.name.endswith(".toml")]
    return {file.name.removesuffix(".toml"): file.read_text("utf-8") for file in cases}


def _is_first_rank() -> bool:
    """Whether this is rank 0, as far as the launcher says: MPI need not be installed for this."""
    ranks = (os.environ.get(name) for name in ("PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK"))
    return all(rank in (None, "0") for rank in ranks)


def _refuse(message: object) -> NoReturn:
    if _is_first_rank():
        print(f"error: {message}", file=sys.stderr)
    raise SystemExit(2)


def main() -> None:
    """The entry point of `fe-efa`."""
    # The ranks are the parallelism; idle BLAS threads would spin against them.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    try:
        app(exit_on_error=False, print_error=False)
    except CycloptsError as error:
        _refuse(f"{error} See fe-efa --help.")
