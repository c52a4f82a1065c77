"""Elastic waves against exact ones."""

from dataclasses import replace

from mpi4py import MPI

import assembled
import numpy as np
import pytest
from elastic_media import REFERENCES, elastic, relative, traction_matrix, turned
from elastic_waves import of_a_force, of_garvin
from support import ROOT, program, ricker, unestimated

import fe_efa as fe
from fe_efa.jit.program import Program
from fe_efa.jit.storage import Blend
from fe_efa.simulation.meshing import discretise
from fe_efa.wave.stability import Timing

ROCK = fe.Medium(form="elastic", vp=1.8, vs=1, density=2)
SQUARE = fe.Box([[-1, 1], [-1, 1]], 10)
BACKWARD = [[4, 7.5, 0], [7.5, 20, 0], [0, 0, 2]]  # a stiffness in which a plain PML is unstable


@pytest.mark.parametrize("record", ["displacement", "velocity"])
def test_a_force_sends_greens_function_into_a_layer_on_a_chosen_mesh(record):
    receivers = np.array([[0.4, 0.2], [-0.3, 0.45]])
    force = [0.6, 0.8]
    problem = fe.WaveProblem(
        fe.Box([[-1, 1]] * 2), ROCK, 2, boundary="absorbing", layer=0.4, receivers=receivers,
        sources=[fe.PointSource([0, 0], frequency=3, force=force)], tolerance=0.01, record=record,
    )  # fmt: skip
    solution = fe.solve(problem)

    def exact(times):
        return np.stack([of_a_force(x, force, times, 3, 1.8, 1, 2) for x in receivers], 1)

    expected = exact(solution.times)
    if record == "velocity":
        expected = (exact(solution.times + 1e-5) - expected) / 1e-5
    assert relative(solution.traces, expected) < 0.01 > solution.summary["wave_error_estimate"]


def test_a_buried_explosion_shakes_the_surface_as_garvin_found():
    problem = unestimated(
        fe.Box([[-0.6, 1.4], [-0.8, 0]], [35, 14]), ROCK, 2, degree=4, layer=0.4,
        boundary={"default": "absorbing", "ymax": "free"}, receivers=[[0.9, 0]],
        sources=[fe.PointSource([0, -0.15], frequency=3, moment=np.eye(2))],
    )  # fmt: skip
    solution = fe.solve(problem)
    assert (
        relative(solution.traces[:, 0], of_garvin(0.9, 0.15, solution.times, 3, 1.8, 1, 2)) < 0.01
    )


def test_a_plane_wave_in_a_laminate_has_the_homogenized_speed_and_polarisation():
    _, values, C = REFERENCES["E1"]
    N = traction_matrix(np.array([1.0, 0.0]))
    squares, directions = np.linalg.eigh(N.T @ C @ N)
    problem = fe.WaveProblem(
        fe.Box([[0, 1], [0, 1]]), elastic(**values), 1, boundary="periodic", receivers=[[0, 0.3]],
        u=["cos(2*pi*x)", 0], tolerance=2e-3,
    )  # fmt: skip
    solution = fe.solve(problem)
    exact = (
        np.cos(2 * np.pi * np.outer(solution.times, squares**0.5)) * directions[0] @ directions.T
    )
    assert relative(solution.traces[:, 0], exact) < 2e-3
    assert relative(solution.C, C) < 1e-3
    assert solution.u.x.array.reshape(-1, 2).max(axis=0) == pytest.approx(
        solution.snapshots[-1].max(axis=0)
    )


def test_a_thin_soft_bed_within_a_cell_delays_both_waves_as_it_should():
    bed = "where(abs(x - 0.513) < 0.002, 0.2, 1)"
    medium = fe.Medium(form="elastic", vp=f"2*{bed}", vs=bed)
    pulse = fe.Dirichlet([lambda t, x: ricker(t, 2)] * 2)
    sides = {"xmin": pulse, "xmax": "absorbing", "default": "periodic"}
    problem = unestimated(
        fe.Box([[0, 1], [0, 0.1]], [25, 1]),
        medium,
        2,
        degree=4,
        boundary=sides,
        receivers=[[0.9, 0]],
    )
    with pytest.warns(fe.AccuracyWarning, match="cannot carry"):
        solution = fe.solve(problem)
    for component, speed in enumerate([2, 1]):
        scalar = replace(
            problem, domain=fe.Box([[0, 1]], 1000), receivers=[0.9],
            medium=fe.Medium(f"({speed}*{bed})^2", form="divergence"),
            boundary={"xmin": fe.Dirichlet(pulse.value[0]), "xmax": "absorbing"},
        )  # fmt: skip
        resolved = fe.solve(scalar, method="dns")
        exact = np.interp(solution.times, resolved.times, resolved.traces[:, 0])
        assert relative(solution.traces[:, 0, component], exact) < 0.03


def test_the_energy_holds_over_ten_thousand_steps():
    medium = fe.Medium(form="elastic", C=turned(BACKWARD, 0.3), density="2 + x*y")
    problem = unestimated(
        SQUARE, medium, 40, degree=3, boundary={"xmin": "fixed", "default": "free"},
        v=["exp(-30*(x^2 + y^2))", "(1 + x)*y"],
    )  # fmt: skip
    space = discretise(problem, "fe", MPI.COMM_SELF)
    system = assembled.system_of(problem, space)
    run = system.start(problem, Timing(10_000, 2))
    operator = system.operator
    mass = (space.mass * system.medium.density).reshape(-1, 1)

    def energy():
        u, velocity = np.hsplit(run.state()["nodal"].rows(np.arange(len(mass))), 2)
        now, pushed = (operator.storage.new(operator.dtype) for _ in range(2))
        operator.storage.nodes(now)[..., 0] = u.T.reshape(2, *space.shape)
        Program(operator.apply(pushed, now, now, Blend(0, 0, 1))).run(0)
        acceleration = operator.storage.nodes(pushed).reshape(2, -1).T
        return (mass * (velocity**2 - (u - run.dt * velocity) * acceleration)).sum()

    energies = [energy() for step in run.stops() if step]
    assert np.ptp(energies) < 1e-11 * energies[0]


@pytest.mark.parametrize(
    ("values", "sides"),
    [
        ({"C": BACKWARD}, {}),
        ({"C": turned([[30, 1.5, 0], [1.5, 6, 0], [0, 0, 1.5]], 0.6)}, {"ymax": "free"}),
        ({"vp": 6, "vs": 1}, {"ymin": "free", "ymax": "free"}),
        ({"vp": "where(y > 0.6, 1.6, 4)", "vs": "where(y > 0.6, 0.4, 2.3)"}, {"ymax": "free"}),
    ],
    ids=["backward waves", "tilted", "plate", "soft cover"],
)
def test_a_layer_stays_stable_for_hundreds_of_crossings(values, sides):
    problem = unestimated(
        SQUARE, fe.Medium(form="elastic", **values), 100, degree=4, layer=0.4,
        boundary={"default": "absorbing"} | sides,
        u=["exp(-30*((x - 0.1)^2 + y^2))", "exp(-60*(x^2 + (y - 0.7)^2))"],
    )  # fmt: skip
    assert np.ptp(fe.solve(problem).snapshots[-1], axis=0).max() < 0.03


def test_an_absorbing_rim_takes_up_a_pressure_wave_on_a_mesh_of_curved_triangles():
    bump = "exp(-40*(x^2 + y^2))"
    problem = unestimated(
        ROOT / "meshes/disk.msh", ROCK, 1.2, degree=2,
        u=[f"x*{bump}", f"y*{bump}"],
    )  # fmt: skip
    left, echo = (
        np.abs(fe.solve(replace(problem, boundary=rim)).snapshots[-1]).max()
        for rim in ("absorbing", "free")
    )
    assert left < 0.1 * echo


@pytest.mark.parametrize(("dim", "degree", "order"), [(2, 1, 2), (2, 4, 4), (3, 2, 4)])
def test_the_matrix_free_operator_on_a_box_equals_the_assembled_one(dim, degree, order):
    assert assembled.difference(assembled.elastic_experiment(dim, degree), order) < 1e-11


def test_warped_cells_and_a_batch_of_shots_equal_the_assembled_operator():
    problem = replace(
        assembled.elastic_experiment(2, 3),
        domain=assembled.warped_mesh(2, 4),
        receivers=[[0.3, 0.2]],
    )
    shots = [fe.PointSource([x, 0.5], "t", force=[1, x]) for x in (0.2, 0.5, 0.7)]
    assert assembled.difference(problem, 4) < 1e-11 > assembled.difference(problem, 2, shots)


def test_shots_with_a_layer_equal_single_runs_in_either_precision():
    shots = [fe.PointSource([x, 0], frequency=1, force=[1, x]) for x in (-0.2, 0.1, 0.3)]
    problem = unestimated(
        SQUARE,
        ROCK,
        3,
        degree=4,
        boundary="absorbing",
        layer=0.4,
        receivers=[[0.5, 0.4]],
    )
    _, traces = fe.solve_shots(problem, shots)
    for precision, error in (("double", 1e-12), ("single", 1e-4)):
        alone = fe.solve(replace(problem, sources=shots[2:], precision=precision))
        assert relative(traces[2], alone.traces) < error


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [2, 3])
def test_the_wave_and_its_error_estimate_are_the_same_on_any_ranks(ranks):
    waves, estimates = np.transpose(program("elastic_ranks", ranks=ranks))
    assert waves.max() < 1e-10 and estimates.max() < 1e-6


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"u": "x"}, {}, "initial.u needs a list of 2 components"),
        ({"v": ["x", "y", 0]}, {}, "initial.v is a list of 3, but needs 2"),
        ({"u": lambda x: x[0]}, {}, "must return 2 components"),
        ({"sources": [fe.PointSource([0, 0], frequency=1)]}, {}, "needs either a force"),
        ({"sources": [fe.PointSource([0, 0], "t", moment=[[0, 1], [0, 0]])]}, {}, "symmetric"),
        (
            {"medium": fe.Medium(1), "sources": [fe.PointSource([0, 0], "t", force=[0, 1])]},
            {},
            "belongs to",
        ),
        (
            {"medium": fe.Medium(1), "boundary": "free"},
            {},
            '"free" belongs to form = "acoustic" or',
        ),
        ({"domain": fe.Box([[0, 1]], 4)}, {}, "needs a 2D or 3D domain"),
        ({}, {"backend": "fd"}, "finite differences have no elastic waves"),
        ({}, {"upscaling": fe.Upscaling(dispersion=True)}, "does not apply to an elastic medium"),
        (
            {},
            {"upscaling": fe.Upscaling(tau=1)},
            "upscaling.tau belongs to micro problems with waves",
        ),
    ],
)
def test_input_that_does_not_suit_elastic_waves_is_named(changes, options, message):
    with pytest.raises(fe.InputError, match=message):
        fe.solve(unestimated(**{"domain": SQUARE, "medium": ROCK, "end": 0.1} | changes), **options)
