"""The macro step against Devito's at order 8 on as many nodes, and against the first release.

Run as a script, this solves one of the problems below and prints its summary.
"""

import json
import shutil
import sys
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

from mpi4py import MPI

import numpy as np
from measure import (
    FIRST_RELEASE,
    OUT,
    ROOT,
    Row,
    code_at,
    devito_at_hand,
    in_turns,
    python,
    quickest,
    run_case,
)

import fe_efa as fe

DEGREE = 4
SIZES = {"161²": (2, 40), "1001²": (2, 250), "101³": (3, 25)}  # the dimension, and cells a side
UPDATES = 1e8  # in a timed run
SCALAR = "1.5 + sin(3*x + 2*y + {z})"
FULL = [
    ["2 + x*y*{z}", "0.3*sin(x + y + {z})", "0.2*x*y*z"],
    ["0.3*sin(x + y + {z})", "1 + x*y + {z}", "0.1*(x - y*z)"],
    ["0.2*x*y*z", "0.1*(x - y*z)", "1.5 + z*y*x"],
]
LARGE_CASE = """
[domain]
box = [[0, 1], [0, 1], [0, 1]]
cells = 50
degree = 4
[medium]
A = "{A}"
[initial]
u = "sin(9*x)*y*(1 - y)"
[time]
end = 0.01
[output]
snapshots = 0
picture = false
"""


def medium(dim: int, full: bool) -> fe.Medium:
    """A scalar in non-divergence form, or a full tensor in divergence form. All entries vary."""
    z = "z" if dim == 3 else "1"
    if not full:
        return fe.Medium(SCALAR.format(z=z))
    return fe.Medium([[a.format(z=z) for a in row[:dim]] for row in FULL[:dim]], form="divergence")


def problem(dim: int, cells: int, full: bool = False, steps: int = 0, **options) -> fe.WaveProblem:
    """Leap-frog on a cube, for that many steps or for about UPDATES."""
    steps = steps or round(UPDATES / (cells * DEGREE + 1) ** dim / (4 if full else 1))
    step = 0.02 / cells
    domain = options.pop("domain", None) or fe.Box([[0, 1]] * dim, cells)
    data = {"u": "sin(9*x)*y*(1 - y)", "step": step, "snapshots": 0}
    if hasattr(fe.WaveProblem, "estimate"):  # which the first release lacks
        data["estimate"] = False
    return fe.WaveProblem(domain, medium(dim, full), steps * step, degree=DEGREE, **data | options)


def summary(problem: fe.WaveProblem, backend: str = "fe") -> dict:
    """The summary of a run of the problem."""
    with warnings.catch_warnings(action="ignore"):
        return fe.solve(problem, backend=backend).summary


def step_seconds(found: dict) -> float:
    """The seconds for one step, from the summary of a run."""
    return found["seconds"]["time stepping"] / found["steps"]


def timer(problem: fe.WaveProblem, backend: str = "fe") -> Callable[[], float]:
    """A call that gives the seconds of a step of the problem."""
    return lambda: step_seconds(summary(problem, backend))


def devito_timer(devito: Callable, dim: int, cells: int, precision: str) -> Callable[[], float]:
    """A call that gives the seconds of one of Devito's steps on as many nodes."""
    side = cells * DEGREE + 1
    return lambda: devito("macro_step", dim, side, precision, round(UPDATES / side**dim))


def rows() -> Iterator[Row]:
    """Updates per second on one core."""
    with devito_at_hand() as devito:
        for name, (dim, cells) in SIZES.items():
            for precision in ("double", "single"):
                ours = [timer(problem(dim, cells, full, precision=precision)) for full in (0, 1)]
                theirs, scalar, full = in_turns(
                    [devito_timer(devito, dim, cells, precision), *ours], 5
                )
                rate = (cells * DEGREE + 1) ** dim / scalar / 1e9
                least = 0.7 if cells == 40 else 1
                yield Row(
                    f"{name}, {precision}: updates per second over Devito's",
                    f"{theirs / scalar:.2f} ({rate:.2f} G/s)",
                    f"≥ {least}",
                    theirs / scalar >= least,
                )
                what = "The same for a full tensor in divergence form"
                yield Row(what, f"{theirs / full:.2f}", "≥ 0.3", theirs / full >= 0.3)


def layer_rows() -> Iterator[Row]:
    """Absorbing sides with a layer over a third of the nodes, and without one."""
    for name, (dim, cells) in SIZES.items():
        plain = problem(dim, cells, boundary="absorbing")
        for scheme, open_box in (
            ("default steps", replace(plain, step=None)),
            ("leap-frog", plain),
        ):
            layered = replace(open_box, layer=(1 - (2 / 3) ** (1 / dim)) / 2)
            without, with_layer = in_turns([timer(open_box), timer(layered)], 3)
            ratio = with_layer / without
            yield Row(
                f"{name}, {scheme}: a step with a layer over one without",
                f"{ratio:.2f}",
                "≤ 2",
                ratio <= 2,
            )


def warped(dim: int, cells: int) -> object:
    """A DOLFINx mesh of quadrilaterals or hexahedra, none of which is like another."""
    import dolfinx

    kinds = dolfinx.mesh.CellType
    if dim == 2:
        mesh = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, cells, cells, kinds.quadrilateral)
    else:
        mesh = dolfinx.mesh.create_unit_cube(MPI.COMM_WORLD, cells, cells, cells, kinds.hexahedron)
    x = mesh.geometry.x[:, :dim]
    x += 0.15 / cells * np.random.default_rng(0).uniform(-1, 1, x.shape)
    return mesh


def in_a_process(*arguments: object, ranks: int = 1, code: object = ROOT) -> tuple[dict, float]:
    """The summary of this script's run, and the peak memory of its largest rank in bytes."""
    env = {"PYTHONPATH": str(code), "OMP_NUM_THREADS": "1"}
    process = python(__file__, json.dumps(arguments), ranks=ranks, env=env)
    return json.loads(process.output), process.memory * 2**20


def mesh_rows() -> Iterator[Row]:
    """Unstructured cells, against the assembled operator of the first release."""
    codes = (code_at(FIRST_RELEASE), ROOT)
    for name, dim, cells in (("Quadrilaterals, 401²", 2, 100), ("Hexahedra, 41³", 3, 10)):
        for kind, full in (("a scalar", False), ("a full tensor", True)):
            then, now = (
                step_seconds(in_a_process(dim, cells, full, 200, True, code=code)[0])
                for code in codes
            )
            what = f"{name} nodes, {kind}: updates per second over {FIRST_RELEASE}'s"
            yield Row(what, f"{then / now:.1f}", "≥ 2.5", then / now >= 2.5)


def large_rows() -> Iterator[Row]:
    """201³ nodes: memory and set-up, on one rank and on four."""
    for kind, full, most in (("a scalar", False, 250), ("a full tensor", True, 450)):
        found, alone = in_a_process(3, 50, full, 30, False)
        size = alone / found["unknowns"]
        yield Row(f"201³, {kind}: bytes per unknown", f"{size:.0f}", f"≤ {most}", size <= most)
        set_up = sum(found["seconds"].values()) - found["seconds"]["time stepping"]
        steps = set_up / step_seconds(found)
        yield Row("Its set-up, in steps", f"{steps:.0f} ({set_up:.1f} s)", "≤ 300", steps <= 300)
        share = in_a_process(3, 50, full, 4, False, ranks=4)[1] / alone
        yield Row(
            "The largest of four ranks over one, in memory", f"{share:.2f}", "≤ 0.45", share <= 0.45
        )


def dolfinx_rows() -> Iterator[Row]:
    """The back end "dolfinx" against the compiled path, on 161² nodes and for one tensor."""
    for kind, full in (("a scalar", False), ("a full tensor", True)):
        timers = [timer(problem(2, 40, full, steps=500), name) for name in ("dolfinx", "fe")]
        plain, compiled = in_turns(timers, 3)
        yield Row(f"A step on DOLFINx over a compiled one, {kind}", f"{plain / compiled:.0f}")
    weave = fe.Medium("2 + sin(2*pi*x/eps)*cos(2*pi*y/eps)", 1e-3, form="divergence")
    plain, compiled = (
        quickest(partial(fe.upscale, weave, [[0.3, 0.4]], backend=name), 2)
        for name in ("dolfinx", "fe")
    )
    yield Row("A tensor on DOLFINx over a compiled one", f"{plain / compiled:.0f} ({plain:.1f} s)")


def command_rows() -> Iterator[Row]:
    """The memory of the largest of four ranks over that of one, for `fe-efa run` on a box."""
    for kind, A in (("smooth", SCALAR), ("upscaled", f"({SCALAR})*(2 + sin(2e5*pi*x))")):
        case = LARGE_CASE.format(A=A.format(z="z"))
        one, four = (run_case(case, ranks=ranks, repeats=1)[0].memory for ranks in (1, 4))
        what = f"The same by the command, for a {kind} scalar"
        yield Row(what, f"{four / one:.2f} ({four:.0f} MiB)", "≤ 0.45", four / one <= 0.45)
    shutil.rmtree(OUT / "case")  # of two gigabytes


def rank_rows() -> Iterator[Row]:
    """Two ranks against one, beside two of Devito's threads against one."""
    with devito_at_hand(1) as one, devito_at_hand(2) as two:
        for name, (dim, cells) in {"1001²": (2, 250), "201³": (3, 50)}.items():
            steps = round(4 * UPDATES / (cells * DEGREE) ** dim)

            def ours(
                ranks: int, case: tuple = (dim, cells, False, steps, False)
            ) -> Callable[[], float]:
                return lambda: step_seconds(in_a_process(*case, ranks=ranks)[0])

            theirs = [devito_timer(devito, dim, cells, "double") for devito in (one, two)]
            seconds = in_turns([ours(1), ours(2), *theirs], 3)
            gain, devitos = seconds[0] / seconds[1], seconds[2] / seconds[3]
            yield Row(
                f"{name}: the gain of two ranks; that of two of Devito's threads",
                f"{gain:.2f}; {devitos:.2f}",
                "≥ 1.6 or Devito's",
                gain >= min(1.6, devitos),
            )


if __name__ == "__main__":
    dim, cells, full, steps, on_a_mesh = json.loads(sys.argv[1])
    found = summary(problem(dim, cells, full, steps, domain=on_a_mesh and warped(dim, cells)))
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(found))
