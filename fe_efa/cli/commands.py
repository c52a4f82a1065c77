"""The command line: parse, call, print. Nothing heavy is imported before a command needs it."""

import json
import os
import sys
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from cyclopts import App, CycloptsError, Parameter

from fe_efa import __version__
from fe_efa.cli.console import session
from fe_efa.errors import InputError, format_point, suggestion

if TYPE_CHECKING:
    from fe_efa.io.case import Case

app = App(
    name="fe-efa",
    help="Simulate waves in media whose fine structure is too small to mesh.",
    version=__version__,
    default_parameter=Parameter(negative=()),
)
Backend = Literal["fe", "fd"]
View = Literal["solution", "warped", "medium", "traces", "micro", "animation"]


def _read(path: Path, comm: Any) -> "Case":
    from fe_efa.io.case import read_case
    from fe_efa.support.ranks import together

    with together(comm):
        return read_case(path)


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
        backend: Finite elements, or the paper's finite differences.
        resume: Continue from the folder's checkpoint, if there is one.
        overwrite: Replace results that are in the folder.
        dry_run: Check the case and tell what it would cost.
    """
    with session(case) as (comm, reporter):
        from fe_efa.run.folder import require_runnable, run_case

        loaded = _read(case, comm)
        if dry_run:
            from fe_efa.io.stored_fields import load_field
            from fe_efa.run.forecast import forecast

            require_runnable(loaded)
            if loaded.tables.upscaling.field:
                load_field(loaded.tables.upscaling.field)
            cost = forecast(
                loaded.problem,
                loaded.upscaling,
                method,
                backend,
                bool(loaded.tables.upscaling.field),
                comm,
            )
            if comm.rank == 0:
                print(f"unknowns      {cost.unknowns}\nsteps         about {cost.steps}")
                print(
                    f"micro solves  about {cost.micro_solves}\nmemory        about "
                    f"{cost.memory / 2**30:.2g} GiB"
                )
                print(f"time          roughly {cost.seconds:.0f} s on {comm.size} rank(s)")
            return
        if out is None or (resume and overwrite):
            raise InputError(
                "--out DIR is missing" if out is None else "give --resume or --overwrite, not both"
            )
        mode = "resume" if resume else "overwrite" if overwrite else "new"
        summary = run_case(
            loaded, out, method, backend, mode, comm, reporter.progress, reporter.notes
        )
    if comm.rank == 0:
        _tell(summary, out)
        if loaded.tables.output.picture and (summary or not (out / "solution.png").exists()):
            from fe_efa.cli.pictures import draw_isolated

            failure = draw_isolated(out, ["solution"])
            print(
                f"no picture: {failure}" if failure else f"picture: {out / 'solution.png'}",
                file=sys.stderr if failure else sys.stdout,
            )


def _tell(summary: dict[str, Any] | None, out: Path) -> None:
    if summary is None:
        print("this run had already finished, so nothing was written")
    else:
        seconds = sum(summary["seconds"].values())
        print(
            f"{summary['unknowns']} unknowns, {summary['steps']} steps, {summary['micro_solves']} "
            f"micro solves, {seconds:.1f} s"
        )
        if summary["error_estimate"] is not None:
            print(f"estimated error of the effective tensor: {summary['error_estimate']:.1e}")
    print(f"results: {out}", flush=True)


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
        backend: Finite elements, or the paper's finite differences.
        as_json: Print JSON.
    """
    with session(case) as (comm, reporter):
        from fe_efa.run.points import upscale_case

        points = upscale_case(_read(case, comm), at, method, backend, comm, reporter.progress)
    if comm.rank == 0:
        print(json.dumps({"points": points}) if as_json else "\n".join(map(_describe, points)))


def _describe(point: dict[str, Any]) -> str:
    lines = [
        f"A at {format_point(point['x'])}, with an estimated relative error of "
        f"{point['error_estimate']:.1e}:"
    ]
    lines += ["".join(f"{entry:18.10g}" for entry in row) for row in point["A"]]
    if "standard_error" in point:
        lines += [
            "standard error:",
            *("".join(f"{entry:18.2g}" for entry in row) for row in point["standard_error"]),
        ]
    if "density" in point:
        lines.append(f"density: {point['density']:.10g}")
    chosen = (
        f"{key} = {value:.4g}" if isinstance(value, float) else f"{key} = {value}"
        for key, value in point["parameters"].items()
    )
    return "\n".join(
        [*lines, f"parameters: {', '.join(chosen) or 'none, as the medium has no fine structure'}"]
    )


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
        view: What to draw; repeat it for more. The default is solution, medium and traces.
        compare: Another run, to draw beside this one with their difference.
        show: Open a window instead of writing files.
    """
    with session() as (comm, _):
        from fe_efa.cli.pictures import draw_or_raise
        from fe_efa.support.ranks import on_root

        on_root(comm, lambda: draw_or_raise(folder, list(view or []), compare, show))


@app.command
def example(name: str | None = None, /) -> None:
    """List the bundled cases, or write one of them here as NAME.toml.

    Args:
        name: The case to write.
    """
    files = (resources.files("fe_efa") / "examples").iterdir()
    cases = dict(
        sorted(
            (f.name.removesuffix(".toml"), f.read_text("utf-8"))
            for f in files
            if f.name.endswith(".toml")
        )
    )
    if not _speaks():
        return
    if name is None:
        print(
            "\n".join(f"{key:16}{text.splitlines()[0].lstrip('# ')}" for key, text in cases.items())
        )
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


def _speaks() -> bool:
    """Whether this is rank 0, as far as the launcher says: MPI need not be installed for this."""
    ranks = (os.environ.get(name) for name in ("PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK"))
    return all(rank in (None, "0") for rank in ranks)


def _refuse(message: object) -> None:
    if _speaks():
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
