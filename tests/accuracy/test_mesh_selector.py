"""Meshes, degrees and tolerances that are left to be chosen."""

import json
import signal
import warnings
from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
from assembled import warped_mesh
from generated_waves import by_frequencies, layers_green
from support import ROOT, cli, ricker, stop_when, traces

import fe_efa as fe
from fe_efa.io.read.case import from_tables, read_case
from fe_efa.run.dry_run import dry_run

SINE = fe.Medium("1.1 + sin(2*pi*x/eps)", 1e-6)
RING = fe.WaveProblem(
    fe.Box([[0, 1]]), SINE, 75, boundary="periodic", u="cos(4*pi*x)", receivers=[0]
)
BOND_LINE = """
[domain]
box = [[0, 1]]
boundary = "absorbing"
[medium]
A = "where(abs(x - 0.5125) < 0.002, 0.02, where(mod(x/eps, 1) < 0.3, 4, 1))"
epsilon = 2e-5
form = "divergence"
[[source]]
at = [0.2]
frequency = 5
[time]
end = 1
[output]
receivers = [[0.8]]
picture = false
"""


def layered_error(times, found, faces, A, source, frequency):
    A = np.array(A, dtype=float)
    green = layers_green(np.array(faces), A, 1 + 0 * A, ["absorbing"] * 2, source, [0.8])
    exact = by_frequencies(lambda t: ricker(t, frequency), green, times, 4 * frequency)
    return np.abs(found - exact).max() / np.abs(exact).max()


def shot(A, frequency, **options):
    source = fe.PointSource([0.22], frequency=frequency)
    options = {"boundary": "absorbing", "sources": [source], "receivers": [0.8], **options}
    return fe.WaveProblem(fe.Box([[0, 1]]), fe.Medium(A, form="divergence"), 2, **options)


@pytest.mark.parametrize("tolerance", [0.02, 1e-4])
def test_a_long_run_gets_the_mesh_and_the_tensor_that_its_tolerance_needs(tolerance):
    solution = fe.solve(replace(RING, tolerance=tolerance))
    exact = np.cos(4 * np.pi * 0.21**0.25 * solution.times)
    assert solution.traces[:, 0] == pytest.approx(exact, abs=tolerance)
    assert solution.summary["unknowns"] < 100
    assert solution.summary["chosen"]["upscaling.tolerance"] < tolerance / 300


def test_given_values_are_obeyed_though_they_are_the_defaults():
    problem = replace(RING, end=1, degree=1, step=1e-3, estimate=False)
    summary = fe.solve(problem, fe.Upscaling(tolerance=1e-3)).summary
    assert list(summary["chosen"]) == ["domain.cells"] and summary["step"] == pytest.approx(1e-3)
    assert summary["unknowns"] == summary["chosen"]["domain.cells"][0]


def test_a_given_step_is_not_refused_for_cells_that_nobody_asked_for():
    assert fe.solve(replace(RING, end=0.5, step=0.03)).summary["step"] < 0.03


def test_a_dry_run_shortens_a_step_on_chosen_cells_and_warns_of_it_on_given_ones(tmp_path):
    def dry_run_on(**domain):
        tables = {"domain": {"box": [[0, 1]], **domain}, "medium": {"A": 1}}
        tables |= {"initial": {"u": "sin(4*pi*x)"}, "time": {"end": 0.2, "step": 0.1}}
        with warnings.catch_warnings(record=True, action="always") as caught:
            cost = dry_run(from_tables(tables, tmp_path), "efa", "fe", MPI.COMM_SELF)
        return cost.steps, any("looks unstable" in str(each.message) for each in caught)

    steps, has_warned = dry_run_on()
    assert steps > 2 and not has_warned
    assert dry_run_on(cells=10, degree=4) == (2, True)


def test_cell_boundaries_go_onto_interfaces():
    solution = fe.solve(shot("where(x < 3/7, 1, 5)", 4))
    assert solution.summary["chosen"]["domain.cells"][0] % 7 == 0
    assert layered_error(solution.times, solution.traces, [0, 3 / 7, 1], [1, 5], 0.22, 4) < 0.02


@pytest.mark.parametrize(("method", "backend"), [("efa", "fe"), ("dns", "fe"), ("efa", "fd")])
def test_sixteen_beds_are_within_the_tolerance(method, backend):
    problem = shot("where(mod(x, 0.0625) < 0.01, 0.2, 1)", 1.5)
    solution = fe.solve(problem, method=method, backend=backend)
    faces = np.append(np.arange(16)[:, None] / 16 + [0, 0.01], 1)
    assert layered_error(solution.times, solution.traces, faces, [0.2, 1] * 16, 0.22, 1.5) < 0.02


def test_gridded_data_get_a_band():
    speeds = np.pad(np.exp(np.random.default_rng(1).normal(0, 0.1, 600)), 200, constant_values=1)
    medium = fe.Medium("c^2", form="divergence", fields={"c": fe.GriddedField(speeds, 1e-3, 5e-4)})
    solution = fe.solve(replace(shot(1, 4), medium=medium))
    faces = np.linspace(0, 1, 1001)
    assert layered_error(solution.times, solution.traces, faces, speeds**2, 0.22, 4) < 0.02
    assert solution.field.max_frequency == solution.summary["chosen"]["upscaling.max_frequency"]
    assert solution.summary["unknowns"] < 300


def test_on_a_mesh_the_degree_is_chosen_only_for_a_given_tolerance():
    problem = fe.WaveProblem(warped_mesh(2, 4), fe.Medium(1), 2, u="sin(2*pi*x)*sin(2*pi*y)")
    with pytest.warns(fe.AccuracyWarning, match="domain.degree = 2 or more"):
        assert fe.solve(problem).summary["chosen"] == {}
    solution = fe.solve(replace(problem, tolerance=0.02))
    exact = np.sin(2 * np.pi * solution.points).prod(axis=1) * np.cos(4 * np.pi * 2**0.5)
    assert solution.snapshots[-1] == pytest.approx(exact, abs=0.02 * exact.max())
    assert 2 < solution.summary["chosen"]["domain.degree"] < 7


@pytest.mark.slow
def test_data_that_no_mesh_can_resolve_end_in_a_warning():
    with pytest.warns(fe.AccuracyWarning, match="as far as that seemed to pay"):
        fe.solve(replace(RING, medium=fe.Medium(1), end=0.3, u="where(abs(x - 0.5) < 0.1, 1, 0)"))


def test_a_run_in_which_nothing_moves_gets_a_small_mesh():
    summary = fe.solve(replace(RING, u=0)).summary
    assert summary["unknowns"] < 50 and summary["wave_error_estimate"] == 0


def test_the_command_predicts_and_chooses_the_cells_and_prints_the_error_first(tmp_path):
    (tmp_path / "case.toml").write_text(BOND_LINE)
    dry = cli("run", "case.toml", "--dry-run", cwd=tmp_path)
    assert "domain.cells = [" in dry.stdout and "may be off" not in dry.stderr
    done = cli("run", "case.toml", "--out", "out", cwd=tmp_path, ranks=2)
    assert done.stdout.startswith("estimated error of the wave") and "warning" not in done.stderr
    rows = traces(tmp_path / "out")
    A = [1 / (0.3 / 4 + 0.7), 0.02, 1 / (0.3 / 4 + 0.7)]
    assert layered_error(rows[:, 0], rows[:, 1:], [0, 0.5105, 0.5145, 1], A, 0.2, 5) < 0.02
    results = fe.load_results(tmp_path / "out")
    assert len(results.points) == 4 * results.summary["chosen"]["domain.cells"][0] + 1
    assert "degree" not in results.summary["case"]["domain"]


@pytest.mark.parametrize(
    ("change", "cause"),
    [(("[medium]", "cells = 20\n[medium]"), "the mesh"), (("2e-5", "0.02"), "effective model")],
)
def test_a_dry_run_warns_of_a_likely_error_and_names_its_cause(change, cause, tmp_path):
    (tmp_path / "case.toml").write_text(BOND_LINE.replace(*change))
    told = cli("run", "case.toml", "--dry-run", cwd=tmp_path).stderr
    assert "the wave may be off" in told and cause in told


@pytest.mark.slow
def test_a_run_that_is_stopped_in_any_attempt_resumes_with_its_automatic_settings(tmp_path):
    case = BOND_LINE.replace("2e-5", "1e-3").replace(
        "[output]", "[upscaling]\ndispersion = true\n[output]"
    )
    slow = '[[source]]\nf = "1e-9*sin(t)"\n[time]'
    (tmp_path / "case.toml").write_text(case.replace("[time]", slow) + "checkpoint_seconds = 0.01")
    assert cli("run", "case.toml", "--out", "whole", cwd=tmp_path).returncode == 0
    whole = json.loads((tmp_path / "whole/summary.json").read_text())
    assert "discarded runs" in whole["seconds"]
    out = tmp_path / "out"
    for share in (0, 0.7):
        least = share * whole["steps"]
        stop_when(lambda solves, steps, n=least: steps > n, signal.SIGTERM, tmp_path, out, 1)
    assert cli("run", "case.toml", "--out", out, "--resume", cwd=tmp_path, ranks=2).returncode == 0
    assert traces(out) == pytest.approx(traces(tmp_path / "whole"), abs=1e-10)
    resumed = json.loads((out / "summary.json").read_text())
    assert resumed["chosen"] == whole["chosen"] and resumed["warnings"] == whole["warnings"]


def test_new_keys_at_their_defaults_change_no_fingerprint(tmp_path):
    tables = {"domain": {"box": [[0, 1]], "cells": 4}, "medium": {"A": 1}}
    more = {"wave": {"tolerance": 0.02, "estimate": True}, "upscaling": {"dispersion": False}}
    plain, spelled_out = (from_tables(t, tmp_path).fingerprints() for t in (tables, tables | more))
    assert plain == spelled_out


EXAMPLES = [
    pytest.param(path, id=path.stem, marks=[pytest.mark.slow] if path.stem == "random" else [])
    for path in sorted((ROOT / "fe_efa/examples").glob("*.toml"))
]


@pytest.mark.parametrize("case", EXAMPLES)
def test_the_bundled_examples_run_without_a_warning(case):
    loaded = read_case(case)
    assert fe.solve(loaded.problem, loaded.upscaling).summary["wave_error_estimate"] < 0.02


def test_rounding_is_not_taken_for_an_error_of_the_mesh():
    problem = replace(RING, medium=fe.Medium(1), end=20, u="sin(20*pi*x)", receivers=[0.01])
    with pytest.warns(fe.AccuracyWarning, match='wave.precision = "double"'):
        summary = fe.solve(replace(problem, tolerance=1e-5, precision="single")).summary
    assert summary["unknowns"] < 1000


def test_a_stored_field_whose_interface_the_chosen_cells_would_lose_is_made_anew():
    medium = fe.Medium("where(x < 0.437, 1, 6 + 4*sin(2*pi*x/eps))", 1e-6, form="divergence")
    field = fe.solve(replace(shot(1, 1), medium=medium)).field
    solution = fe.solve(replace(shot(1, 8), medium=medium), field=field)
    error = layered_error(solution.times, solution.traces, [0, 0.437, 1], [1, 20**0.5], 0.22, 8)
    assert error < 0.02 and solution.summary["unknowns"] < 1000


def test_the_thin_side_of_a_box_does_not_set_its_cells():
    sides = {"xmin": "dirichlet", "xmax": "dirichlet", "default": "neumann"}
    u = "exp(-((x - 0.5)/0.05)^2)"
    problem = fe.WaveProblem(fe.Box([[0, 1], [0, 1e-3]]), fe.Medium(1), 0.2, boundary=sides, u=u)
    assert fe.solve(problem).summary["chosen"]["domain.cells"][0] < 50
