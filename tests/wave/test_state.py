"""Terms own named state, which checkpoints save and restore without knowing the terms."""

from dataclasses import fields, replace
from functools import partial

from mpi4py import MPI

import numpy as np
import pytest
from assembled import system_of
from scipy.linalg import expm
from support import unestimated

import fe_efa as fe
from fe_efa.accuracy.mesh_selector import AutoSettings
from fe_efa.io.write.archives import read_archive
from fe_efa.run.folder.checkpoints import CheckpointedPool
from fe_efa.simulation.meshing import discretise
from fe_efa.wave import compiled
from fe_efa.wave.scheme import Term
from fe_efa.wave.stability import Timing
from fe_efa.wave.state import NamedState, rows_of_vector, vector_of_rows

RATE, STRENGTH = 3.0, 8.0
TIMING = Timing(400, 2)
LINE = unestimated(fe.Box([[0, 1]], 8), fe.Medium(1), 2, degree=4, u="sin(pi*x)", receivers=[0.5])
OPEN_SQUARE = unestimated(
    fe.Box([[0, 1]] * 2, 4), fe.Medium(1), 1, degree=4, boundary="absorbing", layer=0.25,
    u="exp(-40*((x - 0.5)^2 + (y - 0.4)^2))", receivers=[[0.5, 0.6]], maps=True,
)  # fmt: skip
SOLID = {"medium": fe.Medium(form="elastic", vp=1.8, vs=1), "u": [OPEN_SQUARE.u, 0]}


class Relaxation(Term):
    """Adds STRENGTH m to the acceleration, where the memory variable obeys m' = RATE (u - m)."""

    def __init__(self, system, dt):
        self.space, self.operator, self.dt = system.space, system.operator, dt
        self.memory = self.operator.storage.new(self.operator.dtype)

    def operations(self, stage):
        return [partial(self.add, stage)] if stage.is_last else []

    def add(self, stage, step):
        """The memory lives between the steps, so the first step advances it by only dt / 2."""
        half = RATE * self.dt / 2
        now = (self.memory + half * stage.source) / (1 + half) if step else self.memory.copy()
        self.memory[...] = now + half * (stage.source - now)
        stage.target[...] += stage.factor * STRENGTH * now

    def state(self):
        def restore(rows):
            self.memory[...] = vector_of_rows(self.operator, rows)

        rows = partial(rows_of_vector, self.operator.storage, self.memory)
        return {"relaxation": NamedState.at_nodes(self.space, rows, restore)}


@pytest.fixture
def with_relaxation(monkeypatch):
    """Every run has the term above, as if it stood in the list of `make_terms`."""
    usual = compiled.make_terms

    def make_terms(problem, system, shots, width, steps):
        own = Relaxation(system, problem.end / steps)
        return [*usual(problem, system, shots, width, steps), own]

    monkeypatch.setattr(compiled, "make_terms", make_terms)


def start(problem):
    return system_of(problem, discretise(problem, "fe", MPI.COMM_SELF)).start(problem, TIMING)


def pool_at(path, **more):
    return CheckpointedPool(
        MPI.COMM_SELF, path=path, fingerprints={}, interval=1e9, warnings=[], **more
    )


def stopped_and_resumed(problem, path):
    """A run that is finished from the checkpoint which another run has written after 151 steps."""
    stopped = start(problem)
    next(step for step in stopped.stops([151]) if step == 151)
    pool_at(path, run=stopped).save()
    pool = pool_at(path)
    pool.load()
    assert set(pool.state) == {"steps", "order", "traces"} and pool.timing == TIMING
    run = start(problem)
    pool.restore(run)
    assert run.step == 151
    run.finish()
    return run


def error_of_the_standing_wave(run):
    """The amplitudes of u, u_t and m in the mode sin(pi x) obey a linear system of ODEs."""
    rates = np.array([[0, 1, 0], [-(np.pi**2), 0, STRENGTH], [RATE, 0, -RATE]])
    return np.abs(run.traces().ravel() - expm(rates * run.times[:, None, None])[:, 0, 0]).max()


@pytest.mark.usefixtures("with_relaxation")
def test_a_new_term_resumes_with_its_memory_and_goes_wrong_without_it(tmp_path, monkeypatch):
    assert error_of_the_standing_wave(stopped_and_resumed(LINE, tmp_path / "c.npz")) < 1e-4
    monkeypatch.delattr(Relaxation, "state")
    assert error_of_the_standing_wave(stopped_and_resumed(LINE, tmp_path / "c.npz")) > 0.05


@pytest.mark.usefixtures("with_relaxation")
@pytest.mark.parametrize(
    ("changes", "shapes"),
    [
        # u, its velocity, and two memory variables for each axis; a solid's lie in 12 cells.
        ({}, {"nodal": (289, 6), "relaxation": (289, 1), "maps": (289, 2)}),
        (SOLID, {"nodal": (289, 4), "layer": (12,), "relaxation": (289, 2), "maps": (289, 2)}),
    ],
    ids=["scalar", "elastic"],
)
def test_a_new_state_is_stored_under_its_name_beside_the_usual_arrays(changes, shapes, tmp_path):
    problem = replace(OPEN_SQUARE, **changes)
    whole, resumed = start(problem), stopped_and_resumed(problem, tmp_path / "c.npz")
    whole.finish()
    assert resumed.u == pytest.approx(whole.u, abs=1e-11)
    for name in ("peak", "rms"):
        assert resumed.maps_of()[name] == pytest.approx(whole.maps_of()[name], abs=1e-11)
    _, arrays = read_archive(tmp_path / "c.npz", "checkpoint")
    assert list(arrays) == ["traces", "steps", "order", *shapes, "solves"]
    assert {name: arrays[name].shape[: len(shapes[name])] for name in shapes} == shapes


def test_the_automatic_settings_are_stored_under_fixed_keys(tmp_path):
    settings = AutoSettings({"domain.cells": [3, 4]}, (0.5, 0.1), 7.0)
    pool_at(tmp_path / "c.npz", auto_settings=settings).save()
    header, _ = read_archive(tmp_path / "c.npz", "checkpoint")
    assert header["choice"] == {"values": {"domain.cells": [3, 4]}, "errors": [0.5, 0.1], "work": 7}
    pool = pool_at(tmp_path / "c.npz")
    pool.load()
    assert pool.auto_settings == settings
    assert len(header["choice"]) == len(fields(AutoSettings)), "a new field needs a stored key"


def test_a_damaged_checkpoint_is_named(tmp_path):
    (tmp_path / "c.npz").write_bytes(b"PK\3\4 and no more")
    with pytest.raises(fe.InputError, match="damaged"):
        pool_at(tmp_path / "c.npz").load()
