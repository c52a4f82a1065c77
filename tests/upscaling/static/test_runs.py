"""Media that jump on several ranks, on the command line and in checkpoints."""

import functools
import json

from mpi4py import MPI

import numpy as np
import pytest
from discontinuous_media import Discs, limit_of
from support import cli, program

import fe_efa as fe
from fe_efa.micro.static import solve
from fe_efa.model.media.placed import PlacedMedium
from fe_efa.parallel.ranks import TaskPool
from fe_efa.simulation.methods import upscale_placed

CASE = """
[domain]
box = [[0, 1], [0, 1]]
cells = 4
[medium]
form = "divergence"
epsilon = 1e-4
A = "where(hypot(mod(x/eps, 1) - 0.5, mod(y/eps, 1) - 0.5) < 0.3, 0, 1)"
[initial]
u = "sin(pi*x)*sin(pi*y)"
[time]
end = 0.1
[wave]
estimate = false
"""


@functools.cache
def solves(ranks):
    return program("static_solves", ranks=ranks)


@pytest.mark.parametrize("ranks", [2, pytest.param(3, marks=pytest.mark.slow)])
def test_results_do_not_depend_on_the_number_of_ranks(ranks):
    serial, [message] = solves(1)
    parallel, messages = solves(ranks)
    assert messages == [message] * ranks and "along y" in message
    assert serial["routes"] == ["NO_FINE_STRUCTURE", "WAVES", "MEANS"]
    for name, values in serial.items():
        assert parallel[name] == pytest.approx(values, abs=1e-12), name


def test_the_command_reports_the_bounds(tmp_path):
    (tmp_path / "case.toml").write_text(CASE)
    done = cli("upscale", "case.toml", "--at", "0.5,0.5", "--json", cwd=tmp_path)
    [point] = json.loads(done.stdout)["points"]
    lower, upper = np.array(point["bounds"])[:, 0, 0]
    assert lower < Discs(0.3, 0).limit[0, 0] < upper < 1.01 * lower
    assert "upper bound" in cli("upscale", "case.toml", "--at", "0.5,0.5", cwd=tmp_path).stdout


def test_a_dry_run_predicts_about_as_many_solves_as_there_are(tmp_path):
    (tmp_path / "case.toml").write_text(CASE)
    words = cli("run", "case.toml", "--dry-run", cwd=tmp_path).stdout.split()
    predicted = int(words[words.index("solves") + 2])
    words = cli("run", "case.toml", "--out", "out", cwd=tmp_path).stdout.split()
    assert 0.3 < predicted / int(words[words.index("micro") - 1]) < 3


def test_the_bounds_are_stored(tmp_path):
    field = limit_of(Discs(0.3, 10).formula)
    fe.save_field(field, tmp_path / "field.npz")
    assert (fe.load_field(tmp_path / "field.npz").bounds == field.bounds).all()


def test_solves_that_a_checkpoint_holds_are_not_done_again(monkeypatch):
    medium = PlacedMedium(fe.Medium(Discs(0.3, 10).formula, 1e-4, form="divergence"), 2)
    arguments = (medium, np.array([[0.3, 0.4]]), fe.Upscaling(), "efa", "fe")
    first = TaskPool(MPI.COMM_SELF)
    field = upscale_placed(*arguments, first)
    resumed = TaskPool(MPI.COMM_SELF)
    resumed.finished.update(first.finished)
    monkeypatch.delattr(solve, "solve_network")
    assert (upscale_placed(*arguments, resumed).A == field.A).all()
